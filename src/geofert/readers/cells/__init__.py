"""Step 2 of 6: what one cell says. The later steps call on these.

In: a cell's text, or a column of cells. Out: what it stands for.

``labels`` gives the ``Meaning`` of a heading: its measure, sex, age and year. ``numbers`` gives floats,
whatever the decimal mark. ``dates`` gives a year and its fraction. ``names`` gives the code of a named area.
"""
