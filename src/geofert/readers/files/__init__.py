"""Step 1 of 6: from a file of any format to its cells.

In: a path. Out: a ``Grid`` for each sheet, from ``grid.read_grids``. Nothing is interpreted yet.

``grid`` opens workbooks, delimited text, Parquet and archives. ``limits`` refuses what would exhaust the
memory, ``packed`` measures an archive before it is held, and ``stray_cells`` closes up a sheet that is nearly
all empty. ``locations`` makes any file's name fit for messages and for GDAL.
"""
