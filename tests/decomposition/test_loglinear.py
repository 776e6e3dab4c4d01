import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS

from geofert import GeofertWarning, InputError, ModelError
from geofert.decomposition import PUBLISHED_2015, child_woman_decomposition, decompose, decompose_spatially
from geofert.decomposition.instruments import LeastSquares
from geofert.japan import national_rates
from geofert.simulation import TRUE_QUANTUM, TRUE_TIMING, grid, simulate
from geofert.table.columns import REPRODUCTIVE_AGES


@pytest.fixture
def table(towns):
    return towns.assign(tfr=towns["true_tfr"])


def test_kamigyo():
    effects = decompose(
        pd.DataFrame({"tfr": [0.95], "proportion_married": [0.309]}), coefficients=PUBLISHED_2015
    ).frame.loc[0]
    assert effects[["quantum", "timing", "marriage", "marital"]].tolist() == pytest.approx(
        [0.803, 0.951, 0.764, 0.839], abs=1e-3
    )
    assert effects["class"] == "A"


@pytest.mark.parametrize(
    ("errors", "kind"), [("classic", "unadjusted"), ("robust", "robust"), ("cluster", "clustered")]
)
def test_two_stages_are_linearmodels(table, errors, kind):
    result = decompose(table, errors=errors)
    logs = result.variables.assign(intercept=1)
    clusters = {"clusters": pd.factorize(table.loc[logs.index, "region"])[0]} if errors == "cluster" else {}
    reference = IV2SLS(logs["tfr"], logs["intercept"], logs["married"], logs["instrument"]).fit(
        cov_type=kind, debiased=True, **clusters
    )
    ours = result.regressions["iv"]
    assert np.allclose(ours["estimate"][:2], reference.params)
    assert np.allclose(ours["std_error"][:2], reference.std_errors)
    if errors == "classic":
        assert ours.loc["wu_hausman", "estimate"] == pytest.approx(
            reference.wooldridge_regression.stat, rel=0.05
        )
        assert result.regressions["first_stage"].loc["f", "estimate"] == pytest.approx(
            reference.first_stage.diagnostics["f.stat"].iloc[0]
        )


@pytest.mark.parametrize("errors", ["classic", "robust"])
def test_anderson_rubin_limits_are_where_the_test_turns(table, errors):
    result = decompose(table, errors=errors)
    logs = result.variables
    for slope in result.regressions["iv"].loc["anderson_rubin", ["lower", "upper"]]:
        fit = LeastSquares(errors, pd.Series()).ols(
            logs["tfr"] - slope * logs["married"], logs[["instrument"]]
        )
        assert fit.pvalues["instrument"] == pytest.approx(0.05)


def test_a_valid_instrument_recovers_quantum_and_timing():
    towns = simulate(grid(6000), spatial=0.02).query("population > 20_000")
    result = decompose(towns, tfr="true_tfr", clip=None)
    married, instrument = result.variables["married"], result.variables["instrument"]
    early_share = 1 - married.corr(instrument) ** 2
    assert result.doubt is None
    assert result.coefficients.beta_iv == pytest.approx(TRUE_QUANTUM, abs=0.03)
    assert result.coefficients.beta - result.coefficients.beta_iv == pytest.approx(
        TRUE_TIMING * early_share, abs=0.03
    )


@pytest.mark.parametrize("problem", ["too little", "fewer children", "need an instrument"])
def test_a_bad_instrument_leaves_the_split_empty(table, problem):
    table = {
        "too little": table.assign(male_share=np.random.default_rng(0).uniform(0.45, 0.55, len(table))),
        "fewer children": table.assign(tfr=table["tfr"] * (table["male_share"] / 0.51) ** -1.2),
        "need an instrument": table.drop(columns=["male_share", "men_20_24"]),
    }[problem]
    with pytest.warns(GeofertWarning, match=f"not credible.*{problem}"):
        frame = decompose(table, married_at_50=0.86, completed_fertility=1.7).frame
    assert frame[["quantum", "timing", "married_at_50", "completed_fertility"]].isna().all(axis=None)
    assert np.allclose(frame.eval("baseline * marriage * marital"), table["tfr"])
    assert decompose(table, insist=True).frame["quantum"].notna().all() == (problem != "need an instrument")


def test_equation_43_meets_the_national_values(table):
    with pytest.warns(GeofertWarning, match="above 1"):
        result = decompose(table, coefficients=PUBLISHED_2015, married_at_50=0.95, completed_fertility=1.66)
    assert result.distribution().loc[
        "weighted_mean", ["married_at_50", "completed_fertility"]
    ].tolist() == pytest.approx([0.95, 1.66])
    assert result.frame["married_above_one"].tolist() == (result.frame["married_at_50"] > 1).tolist()
    by_region = result.by_group(table["region"])
    assert (
        by_region.loc[("R00", "median"), "marital"]
        == result.frame.loc[table["region"] == "R00", "marital"].median()
    )


def test_bad_areas_are_named(table):
    for change, problem in [
        ({"tfr": 0}, "TFR is zero"),
        ({"women_20_24": 0, "married_20_24": 0}, "no women"),
    ]:
        changed = table.copy()
        changed.loc["A004", list(change)] = list(change.values())
        with pytest.warns(GeofertWarning, match=f"{problem}.*A004"):
            assert decompose(changed).frame.loc["A004"].isna().all()
    with pytest.raises(InputError, match="more married women than women in A000"):
        decompose(table.assign(married_25_29=table["women_25_29"] + 1))
    with pytest.raises(ModelError, match=r"Only 5 areas.*A004"):
        decompose(table[:5])
    with pytest.raises(ModelError, match="same in every area"):
        decompose(table.assign(**{f"married_{age}": table[f"women_{age}"] / 2 for age in REPRODUCTIVE_AGES}))


def test_unusable_arguments_are_refused(table, graph):
    tfr = table["tfr"]
    for options, problem in [
        ({"tfr": tfr.to_numpy()[1:]}, "table has 144 areas"),
        ({"tfr": tfr.reset_index(drop=True)}, "match none"),
        ({"tfr": -tfr}, "negative in A000"),
        ({"tfr": tfr * np.inf}, "infinite in A000"),
        ({"instrument": table["male_share"].rename("intercept")}, "Rename the instrument"),
        ({"instrument": table["male_share"].rename("f")}, "Rename the instrument"),
        ({"coefficients": tuple(PUBLISHED_2015)}, r"as Coefficients\("),
        ({"coefficients": PUBLISHED_2015._replace(national_married=43.8)}, "as a proportion"),
        ({"coefficients": PUBLISHED_2015, "instrument": table["male_share"]}, "do not apply"),
    ]:
        with pytest.raises(InputError, match=problem):
            decompose(table, **options)
    with pytest.raises(InputError, match="as a DataFrame"):
        decompose(tfr)
    with pytest.raises(InputError, match="result of decompose"):
        decompose_spatially(table, graph)


def test_years_are_never_pooled_silently(table):
    panel = pd.concat([table.assign(year=2020), table.assign(year=2021)])
    with pytest.warns(GeofertWarning, match="years 2020, 2021"):
        decompose(panel.set_index("year", append=True))
    with pytest.warns(GeofertWarning, match="years 2020, 2021"):
        decompose(panel.reset_index(drop=True))
    with pytest.warns(GeofertWarning, match="years 2020, 2021"):
        child_woman_decomposition(panel, national_rates())


def test_an_index_of_region_and_code_is_taken(table):
    nested = table.set_index("region", append=True).swaplevel()
    result = decompose(nested, tfr=nested["tfr"][::-1])
    assert result.frame.index.equals(nested.index)
    assert np.allclose(result.frame["marital"], decompose(table).frame["marital"])


def test_groups_that_would_mislead_are_reported(table):
    result = decompose(table)
    with pytest.warns(GeofertWarning, match="no group.*A000"):
        result.by_group(table["region"].drop("A000"))
    with pytest.raises(InputError, match="Rename that group"):
        result.by_group(table["region"].replace("R00", "all"))
