from geofert.table.alignment import id_texts, positions_among, take, with_year_column  # noqa: F401
