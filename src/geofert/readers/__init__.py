"""Files to one tidy table. Internal: use :func:`geofert.read`.

``grid`` → ``header`` → ``roles`` → ``extracts`` → ``matching`` → ``timeline`` → ``alignment`` →
``table``, driven by ``sources``. ``residents`` chooses between files, ``pairing`` chooses each year's counts,
``origins`` says whom each row counts and when, and ``breaks`` warns where that changes.
"""
