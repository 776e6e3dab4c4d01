"""What every map shares, whether QGIS, matplotlib or a browser draws it. In reading order:

- ``themes`` and ``classes``: a column's classes and colours, and round breaks for TFRs.
- ``land``: polygons as points on the globe, and the projections that suit them.
- ``territories``: which land is the mainland, which goes to an inset, and what the inset is called.
- ``framing``: where the mainland, the insets and the scale bars lie on the page.
- ``naming``: the areas' names, and where they fit.
- ``scenery``: what is only drawn, the regions' outlines and the Northern Territories.
- ``fonts``: a font for every letter.

The lengths, shares and thresholds here are choices of design, which change how a map looks and no result.
"""
