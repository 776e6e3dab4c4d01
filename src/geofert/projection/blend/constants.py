"""The blend's fitted constants, from the censuses of Japan's municipalities in 1990-2015.

``tools/calibration/fit_projection.py`` fits them, and rewrites the numbers in this file.
"""

# The coefficients β and damping factors φ of `model`, for the terms of `predictors`. Both sides of the
# regression are logs, so they have no unit. A row has β for the ages 0-4, 5-14, 15-24, 25-34, 35-49, 50-69
# and 70 or over at a step's end; then φ, the share of β that is left a step later, for ages 0-4 and for the
# others. They minimise the absolute errors in the areas' shares up to 15 years on from 1995, 2000, 2005 and
# 2010, with a ridge penalty. φ is held to 0.95 or less, so that every term fades.
WEIGHTS: dict[str, list[float]] = {
    "own": [0.8065, 0.8142, 1.0325, 0.9662, 0.6813, 0.9288, 0.8418, 0.8321, 0.8746],
    "own_if_small": [0.5178, 0.1969, -0.6706, 0.3743, -0.1263, -0.3231, 0.0638, 0.95, 0.9037],
    "own_if_one_period": [-0.0833, -0.1077, -0.1095, -0.0503, -0.0862, -0.0219, -0.1335, 0.8064, 0.9378],
    "similar_areas": [0.744, 0.5381, 1.0761, 0.8761, 0.3448, 0.2135, 1.1196, 0.6842, 0.95],
    "neighbours": [0.2572, -0.0793, 0.3171, 0.1776, -0.1226, 0.2067, 0.3122, 0.95, 0.95],
    "own_change": [0.4292, 0.2721, 0.1429, 0.409, 0.2299, 0.1019, 0.1365, 0.8406, 0.95],
    "net_migration": [0.2321, 0.0682, -0.2102, -0.3251, -0.0774, 0.0603, 0.1394, 0.7276, 0.95],
    "net_inflow": [0.0157, -0.2487, -0.0647, -0.1032, -0.0492, -0.1698, -0.0937, 0.7952, 0.95],
    "migration_change": [0.238, -0.0361, 0.1833, 0.1489, -0.0383, 0.0657, 0.0268, 0.8935, 0.95],
    "cohort_lag": [0.0, -0.0706, -0.1095, -0.1178, -0.0186, -0.2706, -0.1877, 0.8, 0.7471],
    "cohort_size": [0.0107, -0.0027, -0.143, -0.2618, 0.1049, 0.0051, -0.0218, 0.7911, 0.95],
    # One β and one φ for all ages.
    "sex_difference": [0.5109, 0.7694],
    # One β, for ages 0-4 only. It does not fade.
    "age_structure": [-0.2917],
}

# a, α, b, β, γ, c and δ in the half-width u of `intervals`. a, b and c are in logs, and the others are
# powers. They are fitted by quantile regression, at 95%, of the absolute log errors in the areas' shares.
WIDTHS: dict[str, list[float]] = {
    "population": [0.0263, 1.1, 1.1017, 0.8048, 0.3663, 0.7402, 0.9308],
    "children_0_4": [0.0668, 1.1, 1.5412, 0.4761, 0.3451, 2.201, 0.6655],
    "children_0_14": [0.0539, 1.1, 2.0719, 0.9478, 0.462, 1.3037, 0.9872],
    "women_20_39": [0.0546, 1.1, 2.4342, 0.6345, 0.4674, 1.2682, 0.7197],
}

# σ₁ and ρ of `intervals`: the standard error of the log total after one step, and the power of the horizon
# that it grows with. They are a log-log line through the root mean square of Japan's national errors over
# one to four steps, from the base years 1985-2010. ρ is held to a random walk's 0.5 or more.
TOTAL_WIDTHS: dict[str, list[float]] = {
    "population": [0.0039, 1.1385],
    "children_0_4": [0.0635, 0.6304],
    "children_0_14": [0.0192, 1.465],
    "women_20_39": [0.0049, 0.5],
}
