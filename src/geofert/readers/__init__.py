"""Files to one tidy table. Internal: use :func:`geofert.read`.

``grid`` → ``header`` → ``roles`` → ``extracts`` → ``matching`` → ``timeline`` → ``table``, driven by
``sources``.
"""
