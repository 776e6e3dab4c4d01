"""Results to files and pictures. Internal. In reading order:

- ``contents``: the layers and tables that every output is made from; ``words``: their labels.
- ``cartography``: the classes, colours and framing that all maps share.
- ``geopackage``, ``plotting``, ``atlas``, ``profile`` and ``workbook``: one output each.
- ``files``: writing that never harms an existing file; ``templating``: text that stays text in XML and HTML.
- ``bundle``: what the QGIS plugin carries.
"""
