"""Change between two periods, on arrays of areas by years. In reading order:

- ``periods``: each area's change and trend, from rates or from their draws.
- ``convergence``: the spread of all areas in each period.
- ``unusual``: whether a change in births was unusual among areas that were alike before.
- ``ordinary``: the robust regression on which that comparison rests.
"""
