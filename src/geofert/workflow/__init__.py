"""Whole jobs: read, run the analyses in order, select, write. In reading order:

- ``commands``: every command; ``job``: what a command was given, and what commands share.
- ``reading`` and ``selecting``: the public readers, and the towns that were asked for.
- ``layers``: which columns go to which layer; ``completing``: the results that a GeoPackage promises.
- ``writing`` and ``workbooks``: results to files; ``archive``: a GeoPackage read back;
  ``joining``: several of them as one.
- ``profile``, ``demo`` and ``qgis_plugin``: the work of those commands.
"""
