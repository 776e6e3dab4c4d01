"""The default projection, in steps of five years: cohort change ratios predicted by a regression.

In reading order:

- ``model``: the equations of each area, and of the total to which the areas are scaled.
- ``predictors``: the regression's terms, from the past periods.
- ``constants``: its fitted coefficients, and those of the intervals.
- ``childbearing``: the births behind the projected children, and the scenarios.
- ``intervals``: the limits, from past errors.

Only ``constants`` is fitted by a script. Every other constant was set by hand, on Japan's censuses up to
2015, and the coefficients must be refitted if one that they rest on is changed.
"""
