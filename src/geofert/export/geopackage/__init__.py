"""The GeoPackage: its layers and tables, their styles, and its QGIS project. In reading order:

- ``file``: writing a draft with all of these, and reading it back.
- ``run_info``: the table that says how the results were made.
- ``qgis``: the styles, the labels and the project, as XML.
- ``overwriting``: putting the draft in an older file's place, without harm to the user's work there.
"""
