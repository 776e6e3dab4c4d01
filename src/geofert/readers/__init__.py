"""From the user's files to one table. Internal: use :func:`geofert.read`.

In: paths or frames, and the ``options.ReadOptions``. Out: a ``years.table.Reading``, which gives a row for
each area and year, with births beside women. The data flows through the sub-packages in this order:

=========== =================================================================================
``files``   a file of any format to a ``Grid`` of cells for each of its sheets
``cells``   one cell's text to a number, a date, a name, or the ``Meaning`` of a label
``sheets``  a ``Sheet``, which is a grid with headings, to an ``Extract`` of counts for each date
``layouts`` what makes an agency's grid a ``Sheet``, and what the user says of it
``areas``   extracts with codes and names as written to extracts by the codes of the map
``years``   extracts of any dates to each year's births beside its women
=========== =================================================================================

Start at ``sources.read_sources``, which calls every step; ``inputs`` takes each file through the first four.
``account`` records what became of every count, which ``sheets.gaps`` and ``areas.totals`` check.
``standards`` reads the two kinds of file that are not about areas: a standard schedule and a national path.
"""
