import sqlite3
import warnings
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from geofert import GeofertWarning, InputError, spatial
from geofert.cli import main
from geofert.simulation import grid, simulate

pytestmark = pytest.mark.filterwarnings("ignore::geofert.GeofertWarning")
SIDE = 12


@pytest.fixture(scope="module")
def towns():
    simulated = simulate(grid(SIDE**2)).filter(regex="^(name|region|year|women_|married_|births$|geometry)")
    random = np.random.default_rng(0)
    size = len(simulated)
    return simulated.assign(
        exposure_=simulated.fertility.indirect_tfr(standard="japan")["exposure"],
        income=random.normal(size=size),
        kind=random.choice(["city", "town", "村"], size),
        country="JP",
    )


def with_births(towns, log_rate, seed=0):
    births = np.random.default_rng(seed).poisson(1.4 * towns["exposure_"] * np.exp(log_rate))
    return towns.assign(births=births).fertility.indirect_tfr(standard="japan")


@pytest.fixture(scope="module")
def table(towns):
    return with_births(towns, 0.1 * towns["income"] + 0.2 * (towns["kind"] == "村"))


def test_without_residual_variation_it_agrees_with_a_poisson_glm(table):
    fit = table.fertility.regress("income * C(kind)")
    glm = smf.glm(
        "births ~ income * C(kind)", table, family=sm.families.Poisson(), exposure=table["exposure"]
    )
    expected = glm.fit()
    assert fit.params.index.tolist() == expected.params.index.tolist()
    assert ((fit.params - expected.params).abs() < expected.bse).all()
    assert (fit.bse / expected.bse).between(0.95, 2).all()
    assert fit.nobs == len(table)
    assert np.allclose(np.exp(fit.conf_int().loc["income"]), fit.rate_ratios().loc["income"].iloc[1:])
    assert np.allclose(np.diag(fit.cov_params()), fit.bse**2)


def test_a_slope_and_the_residuals_are_recovered(towns):
    slopes, covered = [], []
    for seed in range(4):
        random = np.random.default_rng(seed + 10)
        x, residual = random.normal(size=len(towns)), random.normal(0, 0.1, len(towns))
        fit = with_births(towns, 0.1 * x + residual, seed).assign(x=x).fertility.regress("x")
        slopes.append(fit.params["x"])
        truth = np.exp(residual - residual.mean())
        covered.append((fit.frame["unexplained_lo"] < truth) & (truth < fit.frame["unexplained_hi"]))
    assert np.mean(slopes) == pytest.approx(0.1, abs=0.015)
    assert np.mean(covered) > 0.92


def test_units_and_row_order_change_nothing(table):
    fit = table.fertility.regress("income")
    other = table.assign(income=1e7 * table["income"] + 3e9).iloc[::-1].fertility.regress("births ~ income")
    assert 1e7 * other.params["income"] == pytest.approx(fit.params["income"])
    assert np.allclose(other.frame["unexplained"][::-1], fit.frame["unexplained"])


def test_a_panel_has_a_level_for_each_year(towns):
    years = []
    for year in (2019, 2020):
        aid = (towns["income"] > 0) * (year == 2020)
        years.append(towns.assign(year=year, aid=aid, rate=0.2 * aid - 0.1 * (year == 2020)))
    panel = pd.concat(years)
    panel = with_births(panel, panel["rate"]).set_index("year", append=True)
    with pytest.warns(GeofertWarning, match="varies only by year"):
        fit = panel.fertility.regress("aid + I(year >= 2020)")
    assert fit.params.to_dict() == pytest.approx(
        {"Intercept": np.log(1.4), "C(year)[T.2020]": -0.1, "aid[T.True]": 0.2}, abs=0.04
    )
    assert fit.frame.index.equals(panel.index)


def test_an_effect_through_marriage_is_none_on_marital_fertility(towns):
    effect = np.exp(0.1 * towns["income"])
    married = {f"married_{age}": 0.5 * towns[f"women_{age}"] * effect for age in ("20_24", "25_29")}
    table = with_births(towns.assign(**married), np.log(effect))
    slopes = [
        table.fertility.regress(f"{outcome} ~ income", marriage_ages=(20, 29)).params["income"]
        for outcome in ("marriage", "夫婦出生力")
    ]
    assert slopes == pytest.approx([0.1, 0], abs=0.02)


def test_names_are_taken_as_they_are_written(table):
    random = np.random.default_rng(1)
    names = ["A1303 65歳以上人口", "A1101 総人口", "所得（万円）", "class", "a/b"]
    named = table.assign(**{name: random.uniform(1, 2, len(table)) for name in names})
    fit = named.fertility.regress("I(６５歳以上人口 / A1101)＋log(所得（万円）) + class + `a/b`")
    assert len(fit.params) == len(names)


def test_rows_without_a_covariate_are_named(table):
    gaps = table.assign(income=table["income"].abs().mask(table.index == "A003", 0).drop("A007"))
    with pytest.warns(GeofertWarning) as said:
        fit = gaps.fertility.regress("log(income)")
    text = " ".join(str(one.message) for one in said)
    assert "income is missing: A007" in text
    assert "log of 0: A003" in text
    assert fit.frame.index[fit.frame["unexplained"].isna()].tolist() == ["A003", "A007"]


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("income + I(2 * income)", "follows exactly from income"),
        ("incme", "nearest are income"),
        ("income / women_20_24", "inside I"),
        ("income ** 2", "inside I"),
        ("income - 1", "always has an intercept"),
        ("year", "same in every area"),
        ("women_0_4", "cannot be a covariate"),
        ("log(tfr_indirect)", "cannot be a covariate"),
        ("marriage ~ married_25_29", "cannot be a covariate"),
        ("income ~ kind", "cannot be the outcome"),
        ("C(income)", "too many"),
        ("income +", "cannot be read"),
        ("print(income)", "cannot hold"),
        ("income.__class__", "cannot hold"),
        ("np.load(kind)", "cannot hold"),
        ("I([x for x in income])", "cannot hold"),
        ("Q('inc' + 'ome')", "cannot hold"),
        ("C(kind, lambda: 1)", "cannot hold"),
        ("I(income * 9 ** 9 ** 9)", "cannot hold"),
    ],
)
def test_bad_formulas_are_refused(table, formula, remedy):
    with pytest.raises(InputError, match=remedy):
        table.fertility.regress(formula)


def test_a_regression_on_a_smoothed_tfr_is_warned_of(table):
    with pytest.warns(GeofertWarning, match="regress fits the births"):
        table.fertility.regress("np.log(tfr_smoothed) ~ income")
    graph = spatial.neighbours(table).graph
    with pytest.warns(GeofertWarning, match="geofert regress"):
        spatial.fit_error(table["tfr_indirect"].rename("tfr_comparable"), table["income"], graph)
    with warnings.catch_warnings(action="error"):
        spatial.fit_error(table["tfr_indirect"], table["income"], graph)


def test_an_edited_covariate_is_fitted_anew(table):
    fit = table.fertility.regress("income")
    statistics = fit.frame.assign(income=2 * table["income"]).fertility.statistics().set_index("term")
    assert statistics.loc["income", "estimate"] == pytest.approx(fit.params["income"] / 2)


@pytest.mark.slow
def test_the_command_reads_the_ssdse_beside_the_register(data, register, tmp_path):
    files = [*register("2204", "2203"), data / "other/SSDSE-A-2025.xlsx"]
    formula = "log(A1101 / 可住地面積)"
    output = tmp_path / "out.gpkg"
    with pytest.raises(SystemExit, match="0"):
        main(["regress", *map(str, files), "--formula", formula, "-o", str(output)])
    with closing(sqlite3.connect(output)) as file:
        terms = pd.read_sql("select term from statistics where model = 'regression'", file)
        layer = pd.read_sql("select unexplained, unexplained_lo from regression", file)
    assert terms["term"].tolist() == ["Intercept", formula]
    assert layer.count().tolist() == [1740, 1740]


@pytest.mark.slow
def test_broad_null_covariates_are_seldom_rejected_on_real_births(japan_2021):
    """The model's own standard errors reject a third of them."""
    japan = japan_2021.fertility.indirect_tfr()
    km = japan.to_crs(6691).centroid.get_coordinates().to_numpy() / 1000
    p_values = []
    for seed in range(10):
        random = np.random.default_rng(seed)
        waves = np.cos(km @ random.normal(size=(2, 100)) / 300 + random.uniform(0, 2 * np.pi, 100))
        fit = japan.assign(a=waves[:, :50].sum(axis=1), b=waves[:, 50:].sum(axis=1)).fertility.regress(
            "a + b"
        )
        p_values += fit.pvalues[["a", "b"]].tolist()
    assert np.mean(np.array(p_values) < 0.05) <= 0.1
    headline = japan.fertility.smooth()["tfr_comparable"]
    ratio = fit.frame["predicted_rate"] * fit.frame["unexplained"] / headline
    assert np.log(ratio[japan["births"] > 300]).abs().mean() < 0.03


def test_the_smoother_warns_that_its_slopes_are_given_the_children():
    towns = simulate(grid(36)).fertility.indirect_tfr("japan")
    with pytest.warns(GeofertWarning, match="slopes of male_share are those given the children"):
        towns.fertility.smooth(covariates=["male_share"])
