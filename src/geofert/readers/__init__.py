"""Files to one tidy table. Internal: use :func:`geofert.read`.

``sources`` drives it all. ``inputs`` reads each file: ``grid`` gives its cells, one of the ``layouts`` and
the user's ``description`` make them a ``sheet``, and the ``general`` reader turns that into ``extracts``.
``matching`` puts those on the boundaries, ``timeline`` merges them by date, and ``alignment`` pairs each
year's births with women for the ``table``.
"""
