"""Step 6 of 6: putting the dates of several files together, and each year's births beside its women.

In: extracts indexed by the codes of the map. Out: the one table, from ``table.Reading.table``, or the two
panels of a projection. A count of people at a date is called a stock.

``timeline`` merges the extracts of one date. ``pairing`` gives the stocks their weights for each year of
births, and ``alignment`` applies them. ``table`` adds labels and shapes. ``coverage`` is about whom the files
count: it chooses the residents beforehand, and warns of breaks in the series afterwards. ``covariates`` sets
the columns that count nobody apart, and joins them by year at the end. ``overlap`` checks that the files are
of the same areas, years and people.
"""
