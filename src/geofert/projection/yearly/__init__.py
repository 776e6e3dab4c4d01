"""Yearly forecasts of births: a total for each year, times each area's share of it.

They are not public: ``.fertility.forecast()`` is their front. In reading order:

- ``shares``: each area's women moved on by cohort, times its TFR.
- ``births``: the total, and each area's births with their limits.
- ``sums``: the limits of a group of areas.
- ``reconciliation``: both combined with the blend's, so that forecast and projection agree.
- ``constants``: what was fitted. The constants in the other files are set by hand.
"""
