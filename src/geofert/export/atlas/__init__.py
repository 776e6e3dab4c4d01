"""The atlas: one offline HTML page.

- ``report``: writes the page, and packs the data that its script reads.
- ``findings``: the results in plain words, and the tables.
- ``figures``: every indicator by year and area, with its class and interval.
- ``shapes``: the map as SVG paths.
- ``charts``: the diagnostic plots as SVG.

The page's markup, style and script are in ``export/templates``.
"""
