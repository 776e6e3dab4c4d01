"""Declare an analysis of your own, in the same way as geofert's.

geofert's own are a file each: ``rates`` estimates fertility, ``patterns`` tests and explains it,
``questions`` asks about groups, change and causes, and ``future`` projects it. ``inputs`` holds what several
of them need, such as standards and neighbours.
"""

from geofert.analyses.declaration import Analysis, analysis
from geofert.analyses.options import Option
from geofert.table.catalogue import Column, Layer

__all__ = ["Analysis", "Column", "Layer", "Option", "analysis"]
