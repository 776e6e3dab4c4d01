"""One A4 page on one area.

- ``area``: the area's figures from one file or several, and the rates that it is set against.
- ``sentences``: what the page says of them, and its small print.
- ``paper``: a sheet on which text is measured before it is placed.
- ``charts`` and ``surroundings``: the charts and the map.
- ``page``: the layout.
"""
