import numpy as np
import pandas as pd
import pytest

from geofert import InputError
from geofert.estimators import mortara_tfr, parity_tfr

# Watanabe's table 1, Miyazaki from age 15: mean per ever-married woman, ever-married, children, women.
MIYAZAKI = {
    1960: [
        (0.46, 907, 419, 40592),
        (0.89, 16897, 15056, 43222),
        (1.72, 38614, 66384, 47959),
        (2.63, 41481, 109003, 45307),
        (3.19, 37335, 118939, 39510),
        (3.71, 32254, 119721, 33454),
        (4.41, 29396, 129570, 30112),
    ],
    1970: [
        (0.61, 779, 476, 46035),
        (0.83, 13206, 10961, 44530),
        (1.58, 29491, 46596, 36425),
        (2.18, 35979, 78434, 39115),
        (2.44, 40619, 99110, 43275),
        (2.81, 39262, 110326, 41550),
        (3.20, 34847, 111510, 36555),
        (3.67, 29430, 108008, 30614),
        (4.33, 26056, 112822, 26796),
    ],
}


def census(year, without):
    names = ("mean_born", "ever_married", "ever_born", "women")
    cells = {
        f"{name}_{15 + 5 * i}_{19 + 5 * i}": row[j]
        for i, row in enumerate(MIYAZAKI[year])
        for j, name in enumerate(names)
        if name != without
    }
    return pd.DataFrame(cells, ["45"])


@pytest.mark.parametrize(("without", "tolerance"), [("mean_born", 0.0005), ("ever_born", 0.005)])
def test_miyazaki(without, tolerance):
    result = parity_tfr(census(1960, without), census(1970, without)).frame.loc["45"]
    assert result["tfr_parity"] == pytest.approx(2.189, abs=tolerance)
    assert result["negative_gains"] == 2
    gains = 10_000 * result.filter(like="cohort_rate")
    assert np.allclose(gains, [10, 246, 1269, 1657, 906, 249, 40, 0, 0], atol=2000 * tolerance)


def steady(width):
    """Women who have had 0.1 children a year from 20 to 40."""
    starts = range(15, 65, width)
    parity = {start: np.clip(start + width / 2 - 20, 0, 20) / 10 for start in starts}
    return pd.DataFrame(
        [
            {
                f"{name}_{start}_{start + width - 1}": 100 * value
                for start in starts
                for name, value in (("women", 1), ("ever_born", parity[start]))
            }
        ]
    )


@pytest.mark.parametrize(("width", "years"), [(5, 10), (5, 5), (1, 10), (1, 5)])
def test_constant_fertility_is_recovered(width, years):
    assert parity_tfr(steady(width), steady(width), years=years).frame.loc[0, "tfr_parity"] == pytest.approx(
        2
    )
    assert mortara_tfr(steady(width)).frame.loc[0, "tfr_parity"] == pytest.approx(2)


def test_cohorts_that_cannot_be_followed_are_refused():
    with pytest.raises(InputError, match="7 years"):
        parity_tfr(steady(5), steady(5), years=7)
    with pytest.raises(InputError, match=r"later census lacks.*50, 55"):
        parity_tfr(census(1960, ""), census(1960, ""))
