"""Results as files: the GeoPackage with its QGIS styles and project, maps, plots, the report and CSV. Internal."""
