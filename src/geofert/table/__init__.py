"""The table of areas, which every other package works on. Internal.

``columns``
    The columns' names, age groups, and checked access to counts and years.
``alignment``
    The one rule that says which area a row or a value is about.
``values``
    A Series, dict or array from the caller, as numbers on the table's rows.
``frames``
    From the accessor's frame to the table, and back.
``results``
    What result objects share: a summary, and rows of ``statistics``.
``catalogue``
    The declaration of every column: its meaning, unit and labels.
"""
