"""Results as files: the GeoPackage and its QGIS project, pictures, the report and CSV. Internal."""
