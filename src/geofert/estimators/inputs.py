from geofert.table.alignment import coded_table as by_code, in_order_of, locate, take  # noqa: F401, I001
from geofert.table.values import Values, as_series, as_years, for_index as aligned, on_year_index  # noqa: F401
