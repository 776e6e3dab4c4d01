"""The GeoPackage: its layers and tables, their styles, and its QGIS project. In reading order:

- ``file``: writing a draft with all of these, and reading it back.
- ``run_info``: the table that says how the results were made.
- ``qgis``: the styles, the labels and the project, as XML.
- ``fields``: the columns that QGIS shows first, their headings and words, and the map tip.
- ``page``: the project's page for print.
- ``wrapping``: text in lines, for that page and the panel of layers.
- ``overwriting``: putting the draft in an older file's place, without harm to the user's work there.
"""
