"""The atlas: one offline HTML page.

- ``report``: writes the page, and gathers the data that its script reads.
- ``places``: the areas and groups that can be chosen, and the spellings by which they are found.
- ``cards``: what each of them is told, from ``export.answers``.
- ``tables``: the tables of areas, zones and statistics.
- ``figures``: every indicator by year and place, with its class and interval.
- ``findings``: the results of each analysis in a sentence.
- ``shapes``: the map as SVG paths.
- ``charts``: the diagnostic plots as SVG.
- ``packing``: that data, made small.

The page's markup, style and script are in ``export/templates``.
"""
