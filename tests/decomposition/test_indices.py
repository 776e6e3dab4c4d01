import numpy as np
import pandas as pd
import pytest

from geofert import InputError
from geofert.decomposition import child_woman_decomposition, coale_indices
from geofert.japan import national_rates
from geofert.table.columns import REPRODUCTIVE_AGES


def test_coales_identity_and_the_hutterites(towns):
    indices = coale_indices(towns.assign(marital_births=towns["births"] * 0.9))
    assert np.allclose(indices["i_f"], indices.eval("i_m * i_g + (1 - i_m) * i_h"))
    hutterites = pd.DataFrame(
        [
            {f"{people}_{age}": 1000 for people in ("women", "married") for age in REPRODUCTIVE_AGES}
            | {"births": 12_440 / 5}
        ]
    )
    assert np.allclose(coale_indices(hutterites), 1)


def test_the_child_woman_ratio_splits_into_marriage_and_marital(towns):
    result = child_woman_decomposition(towns, national_rates())
    assert np.allclose(result["s_cwr"], result["s_mr"] * result["s_cmwr"])
    women = towns[[f"women_{age}" for age in REPRODUCTIVE_AGES]].to_numpy()
    assert np.allclose(
        result["c_f"], (towns["men_0_4"] + towns["women_0_4"]) / (5 * women @ national_rates())
    )
    nation = towns.select_dtypes("number").sum().to_frame().T
    assert child_woman_decomposition(nation, national_rates(), nation=towns).loc[0, "c_m"] == pytest.approx(1)


def test_a_nation_without_women_of_an_age_is_refused(towns):
    nation = towns.assign(women_45_49=0, married_45_49=0)
    with pytest.raises(InputError, match="no women aged 45_49"):
        child_woman_decomposition(towns, national_rates(), nation=nation)
    assert child_woman_decomposition(nation, national_rates())["c_m"].notna().all()
