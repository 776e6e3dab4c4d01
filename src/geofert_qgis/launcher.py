"""Packed beside geofert as ``__main__.py``, and run by the private Python, never by QGIS's."""

import runpy
import sys
from importlib import import_module

_COMPILED = (
    "geopandas",
    "matplotlib.ft2font",
    "pyarrow",
    "pyogrio",
    "python_calamine",
    "scipy.sparse.linalg",
)

if __name__ == "__main__":
    if sys.argv[1:] == ["--check-libraries"]:
        for name in _COMPILED:
            import_module(name)
    else:
        runpy.run_module("geofert", run_name="__main__")
