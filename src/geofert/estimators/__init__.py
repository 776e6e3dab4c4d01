"""Fertility estimates from a table alone. Each function returns a result on the table's index.

``indirect``
    The indirectly standardized TFR, and the exposure that the smoothers work against.
``ages``, ``schedules``
    Women, births and a standard schedule, brought to the same age groups.
``direct``, ``migration``
    Measures that need no standard, and how migrants move them.
``age_bayes``, ``poisson_gamma``
    Rates shrunk toward a common mean, by age or as one index.
``parity``
    The TFR from children ever born.
``comparison``
    Estimates under several standards, and against a reference.
"""

from geofert.estimators.age_bayes import age_specific_bayes
from geofert.estimators.comparison import compare_by_size, compare_standards
from geofert.estimators.direct import direct_measures
from geofert.estimators.indirect import as_standard, implied_rates, indirect_tfr
from geofert.estimators.migration import migration_sensitivity
from geofert.estimators.parity import ParityTFR, mortara_tfr, parity_tfr
from geofert.estimators.poisson_gamma import PoissonGamma, fertility_index, fit_poisson_gamma

__all__ = [
    "ParityTFR",
    "PoissonGamma",
    "age_specific_bayes",
    "as_standard",
    "compare_by_size",
    "compare_standards",
    "direct_measures",
    "fertility_index",
    "fit_poisson_gamma",
    "implied_rates",
    "indirect_tfr",
    "migration_sensitivity",
    "mortara_tfr",
    "parity_tfr",
]
