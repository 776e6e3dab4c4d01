"""Each area's own age schedule of fertility, and what it does to the TFR. In reading order:

``mothers``
    Births by mother's age, put on the standard's age groups.
``model``
    The standard, bent by a few smooth terms: the equations and the fit.
``field``
    How each of those terms borrows from neighbours, other years and the pyramid.
"""
