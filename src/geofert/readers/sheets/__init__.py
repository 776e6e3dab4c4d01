"""Step 3 of 6: from a table with headings to counts by area, sex, age and date.

In: a ``Sheet``, which one of the ``layouts`` has cut from a grid. Out: an ``Extract`` for each date, of
births or of people, from ``general.read_extracts``. Its codes and names are still as written.

``sheet`` finds the header of a grid, and ``facts`` holds what the cells leave unsaid. ``general`` then asks
``roles`` what each column is, ``rows`` which area and category each row is of, and ``measures`` for the
table's own columns, such as ``women_20_24``. ``gaps`` compares each area's counts with its totals, and
``extracts`` defines the result.

``pages`` joins the pages of a long reply, and ``universe`` tells a total of adults from the population.
"""
