from geofert.table.alignment import aligned, area_ids, by_area  # noqa: F401
from geofert.table.values import Values, one_column, one_variable  # noqa: F401
