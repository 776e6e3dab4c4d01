"""One A4 page on one area, and the table that goes before the pages of several.

- ``land``: the shapes that a map can show, with the land around them.
- ``area``: the files that the pages share, and one area's figures in them.
- ``marriage``: the share of women married, in an area and in its region.
- ``sentences``: all that a page says, as :func:`~.sentences.page_text`, which draws nothing.
- ``paper``: a sheet on which text is measured before it is placed.
- ``charts`` and ``surroundings``: the charts and the map.
- ``page``: the layout.
- ``overview``: the table.
- ``booklet``: the table and the pages as one PDF file.

The TFR, the rates that it is set against and every verdict come from :mod:`geofert.export.answers`.
"""
