"""From the register's TFR to the basis of MHLW's: Japanese births over the census's Japanese women.

In reading order:

- ``correction``: the equations, with and without an anchor.
- ``pyramid``: the terms of their regressions.
- ``bridge``: each town's own step, where a series changes between Japanese residents and all.
- ``model``: the fitted coefficients, and how each was fitted.
"""
