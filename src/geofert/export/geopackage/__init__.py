"""The GeoPackage: its layers and tables, their styles, and its QGIS project."""
