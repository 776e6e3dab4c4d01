"""Each area's age schedule, against a known truth and on the real files."""

import numpy as np
import pandas as pd
import pytest

import geofert
from geofert.messages import InputError, Journal
from geofert.simulation import grid
from geofert.smoothing.schedules.mothers import mothers
from geofert.table.columns import REPRODUCTIVE_AGES, age_widths

AGES = list(REPRODUCTIVE_AGES)
BIRTHS = [f"births_{age}" for age in AGES]
MIDDLES = np.arange(17.5, 50, 5)
STANDARD = pd.Series([0.015, 0.06, 0.10, 0.095, 0.045, 0.01, 0.001], AGES)
ESTIMATE = ["tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi"]

pytestmark = pytest.mark.filterwarnings("ignore::geofert.GeofertWarning")


def towns(seed=0, women=1500, years=(2020,), count=100):
    """Mothers are older in some regions, and where students crowd the ages 20-24."""
    random = np.random.default_rng(seed)
    areas = grid(count).assign(region=[f"R{place // 20}" for place in range(count)])
    students = random.exponential(0.25, count)
    pyramid = women * random.lognormal(0, 0.7, (count, 1)) * random.lognormal(0, 0.06, (count, 7))
    pyramid *= np.exp(students[:, None] * [0.5, 1, 0.2, 0, 0, 0, 0])
    tilt = 0.5 * students + np.repeat(random.normal(0, 0.15, count // 20), 20) + random.normal(0, 0.08, count)
    tfr = 1.6 * random.lognormal(0, 0.1, count)
    parts = []
    for year in years:
        shape = STANDARD.to_numpy() * np.exp(tilt[:, None] * (MIDDLES - 30) / 5.5)
        shape /= shape.sum(axis=1, keepdims=True)
        counted = random.poisson(pyramid)
        births = random.poisson(counted * tfr[:, None] * shape / 5)
        columns = {f"women_{age}": counted[:, place] for place, age in enumerate(AGES)}
        columns |= dict(zip(BIRTHS, births.T, strict=True))
        truth = {"true_tfr": tfr, "true_mean_age": shape @ MIDDLES}
        parts.append(areas.assign(year=year, births=births.sum(axis=1), **columns, **truth))
        tilt = tilt + random.normal(0, 0.02, count)
    return pd.concat(parts)


def smoothed(table, *method, **options):
    return table.fertility.indirect_tfr(STANDARD).fertility.smooth(*method, **options)


def covered(fit, measure="tfr"):
    return fit[f"true_{measure}"].between(fit[f"{measure}_smoothed_lo"], fit[f"{measure}_smoothed_hi"]).mean()


def error(fit, measure="tfr"):
    return (fit[f"{measure}_smoothed"] - fit[f"true_{measure}"]).abs().mean()


def hidden(table, rows):
    return table.assign(**{name: table[name].mask(rows) for name in BIRTHS})


def by_region(table):
    regional = table.groupby(["region", "year"])[BIRTHS].transform("sum")
    return table.drop(columns=BIRTHS).assign(**regional.add_prefix("regional_"))


def warned(fit):
    return " ".join(Journal.of(fit).warnings) + " ".join(
        text for step in Journal.of(fit).steps.values() for text in step.warnings
    )


@pytest.mark.parametrize("women", [40, 5000])
def test_intervals_hold_the_truth_in_villages_and_cities(women):
    fits = pd.concat(smoothed(towns(seed, women)) for seed in range(4))
    assert 0.92 <= covered(fits) <= 0.985
    assert 0.92 <= covered(fits, "mean_age") <= 0.995


def test_a_large_area_gets_its_direct_tfr():
    table = towns(women=200_000).fertility.direct_measures()
    assert (smoothed(table)["tfr_smoothed"] / table["tfr_direct"] - 1).abs().max() < 0.004
    assert covered(smoothed(table, schedule="standard")) < 0.6


def test_the_rates_add_up_to_the_tfr_and_the_reference_is_of_its_kind():
    fit = smoothed(towns(women=20_000))
    assert (5 * fit.filter(like="asfr_smoothed").sum(axis=1)).to_numpy() == pytest.approx(fit["tfr_smoothed"])
    mean = np.average(fit["true_tfr"], weights=fit["births"] / fit["true_tfr"])
    assert fit["reference_tfr"].iloc[0] == pytest.approx(mean, abs=0.006)


def test_a_named_method_keeps_the_standard_unless_asked():
    table = towns()
    named = smoothed(table, "spatial-poisson")
    assert "mean_age_smoothed" not in named
    assert named[ESTIMATE].equals(smoothed(table, schedule="standard")[ESTIMATE])
    assert smoothed(table, "spatial-poisson", schedule="fitted")[ESTIMATE].equals(smoothed(table)[ESTIMATE])
    with pytest.raises(InputError, match="fitted"):
        smoothed(table, schedule="own")


def test_areas_without_ages_get_a_prediction_and_its_doubt():
    lacks = np.arange(100) % 2 == 0
    fits = pd.concat(smoothed(hidden(towns(seed, 5000), lacks)) for seed in range(4))
    without, given = fits[np.tile(lacks, 4)], fits[~np.tile(lacks, 4)]
    assert covered(without) >= 0.91
    assert covered(without, "mean_age") >= 0.91
    assert error(given, "mean_age") < error(without, "mean_age") < 0.6 * fits["true_mean_age"].std()


def test_a_year_without_ages_borrows_from_the_others():
    table = towns(women=20_000, years=(2019, 2020, 2021))
    last = smoothed(hidden(table, table["year"] == 2021)).query("year == 2021")
    assert covered(last) >= 0.9
    assert covered(last, "mean_age") >= 0.9
    assert error(last, "mean_age") < 0.2


def test_the_ages_of_regions_are_used():
    tables = [towns(seed, 20_000) for seed in range(3)]
    regional = pd.concat(smoothed(by_region(table)) for table in tables)
    assert error(regional) < 0.8 * error(pd.concat(smoothed(table.drop(columns=BIRTHS)) for table in tables))
    assert min(covered(regional), covered(regional, "mean_age")) >= 0.93


def test_the_ages_of_a_region_are_not_those_of_a_part_of_it():
    fit = smoothed(by_region(towns())[::2])
    assert "mean_age_smoothed" not in fit
    assert "do not add up" in warned(fit)


def test_with_totals_only_the_interval_widens_most_where_the_pyramid_is_unusual():
    table = towns(women=20_000).drop(columns=BIRTHS)
    fit, standard = smoothed(table), smoothed(table, schedule="standard")
    assert fit["tfr_smoothed"].equals(standard["tfr_smoothed"])
    assert "mean_age_smoothed" not in fit
    assert covered(standard) < 0.8 < 0.93 < covered(fit)
    added = fit["tfr_smoothed_hi"] / standard["tfr_smoothed_hi"]
    assert added.corr(table["women_20_24"] / table["women_35_39"]) > 0.7
    holds = fit["reference_tfr"].between(fit["tfr_smoothed_lo"], fit["tfr_smoothed_hi"])
    assert holds.equals(fit["prob_above"].between(0.025, 0.975))


def test_births_of_unknown_age_count_in_the_level():
    table = towns(women=20_000)
    known = {name: np.random.default_rng(0).binomial(table[name], 0.7) for name in BIRTHS}
    assert error(smoothed(table.assign(**known))) < 1.2 * error(smoothed(table))


def test_wide_and_open_groups_give_rates_no_finer_than_themselves():
    table = towns(women=20_000)
    wide = {"0_19": BIRTHS[:1], "20_29": BIRTHS[1:3], "30_39": BIRTHS[3:5], "40_plus": BIRTHS[5:]}
    sums = {f"births_{age}": table[names].sum(axis=1) for age, names in wide.items()}
    fit = smoothed(table.drop(columns=BIRTHS).assign(**sums))
    ages = ["15_19", "20_29", "30_39", "40_49"]
    rates = fit[[f"asfr_smoothed_{age}" for age in ages]]
    assert (rates @ age_widths(ages)).to_numpy() == pytest.approx(fit["tfr_smoothed"])
    assert min(covered(fit), covered(fit, "mean_age")) >= 0.9


def test_rare_ages_count_in_the_nearest_group_and_a_hidden_cell_is_unknown():
    row = dict.fromkeys(["births_10_14", *BIRTHS, "births_50_plus"], 1.0)
    table = pd.DataFrame([row, row | {"births_10_14": np.nan, "births_40_44": np.nan}])
    np.testing.assert_equal(mothers(table, AGES).births, [[2, 1, 1, 1, 1, 1, 2], [1, 1, 1, 1, 1, np.nan, 2]])


def test_ages_that_exceed_the_total_are_named_and_not_used():
    table = towns()
    is_first = np.arange(100) == 0
    fit = smoothed(table.assign(births_20_24=table["births_20_24"] * np.where(is_first, 4, 1)))
    assert "more than all births in A000" in warned(fit)
    assert fit[ESTIMATE].equals(smoothed(hidden(table, is_first))[ESTIMATE])


def test_hamlets_with_empty_ages_and_any_order_of_rows():
    table = towns(women=3, years=(2020, 2021))
    fit = smoothed(table)
    assert fit["mean_age_smoothed"].dropna().between(25, 35).all()
    assert fit["mean_age_smoothed"].isna().equals(fit["tfr_smoothed"].isna())
    assert smoothed(table[::-1])[::-1]["tfr_smoothed"].to_numpy() == pytest.approx(
        fit["tfr_smoothed"], nan_ok=True
    )


def test_an_edited_exposure_is_kept():
    raw = towns().fertility.indirect_tfr(STANDARD)
    edited = raw.assign(exposure=2 * raw["exposure"])
    assert edited.fertility.smooth()[ESTIMATE].equals(edited.fertility.smooth(schedule="standard")[ESTIMATE])


@pytest.mark.parametrize("key", ["region", "name", "code", "start of the code", "the same file"])
def test_a_table_of_the_regions_ages_is_read_beside_the_areas(tmp_path, key):
    table = towns(years=(2020, 2021))
    table.index = pd.Index(table["region"] + table.index, name="code")
    shapes = table.query("year == 2020")[["geometry"]]
    regions = table.groupby(["region", "year"])[BIRTHS].sum().reset_index()
    areas = pd.DataFrame(table).drop(columns=[*BIRTHS, "geometry", "true_tfr", "true_mean_age"]).reset_index()
    files = [areas, regions.rename(columns={"region": key if key in ("region", "name") else "code"})]
    if key == "start of the code":
        files[0] = areas.drop(columns="region")
    if key == "the same file":
        files = [pd.concat([areas, files[1].assign(births=regions[BIRTHS].sum(axis=1))])]
    paths = [tmp_path / f"{number}.csv" for number in range(len(files))]
    for file, path in zip(files, paths, strict=True):
        file.to_csv(path, index=False)
    read = geofert.read(*paths, boundaries=shapes)
    expected = by_region(table).sort_values(["code", "year"]).filter(regex="births")
    np.testing.assert_equal(read[list(expected)].to_numpy(), expected.to_numpy())
    assert smoothed(read)["mean_age_smoothed"].notna().all()

    pd.DataFrame(read).drop(columns="geometry").to_csv(tmp_path / "again.csv")
    again = geofert.read(tmp_path / "again.csv", boundaries=shapes)
    np.testing.assert_equal(again[list(expected)].to_numpy(), expected.to_numpy())


def test_areas_that_are_their_own_regions_keep_their_ages(tmp_path):
    table = pd.DataFrame(towns(years=(2020, 2021))).drop(columns="geometry")
    table = hidden(table.assign(region=table["name"]), table.index == "A000")
    table.query("year == 2020").to_csv(tmp_path / "ages.csv")
    table.query("year == 2021").drop(columns=BIRTHS).to_csv(tmp_path / "totals.csv")
    read = geofert.read_table(tmp_path / "ages.csv", tmp_path / "totals.csv")
    assert read["births_20_24"].count() == 99
    assert read.filter(like="regional").empty


def abroad(data, *names, boundaries=None, **options):
    paths = [path for name in names for path in sorted((data / "abroad").glob(name))]
    return geofert.read(*paths, boundaries=boundaries and data / "abroad" / boundaries, **options)


@pytest.mark.slow
def test_large_us_counties_hold_their_direct_tfr(data):
    counties = abroad(data, "usa/usa_2007_2010.csv", boundaries="usa/counties-10m.json", year=2010)
    fit = counties.fertility.smooth().fertility.direct_measures().dropna(subset="tfr_direct")
    assert (~fit["tfr_direct"].between(fit["tfr_smoothed_lo"], fit["tfr_smoothed_hi"])).sum() <= 5
    assert fit.loc["42027", "tfr_smoothed"] == pytest.approx(1.44, abs=0.04)


@pytest.mark.slow
def test_sejong_gets_its_direct_tfr(data):
    fit = abroad(data, "korea/*", year=2015).fertility.smooth()
    assert fit.query("name_en == 'Sejongsi'")["tfr_smoothed"].item() == pytest.approx(1.896, abs=0.03)


@pytest.mark.slow
def test_englands_intervals_hold_onss_tfr(data):
    fit = abroad(data, "england_wales/*").fertility.smooth()
    assert covered(fit.assign(true_tfr=fit["tfr"])) >= 0.92


@pytest.mark.slow
def test_the_official_basis_is_not_widened_again(data):
    register = geofert.read(*sorted((data / "register").glob("220[34]ss*")))
    fit, standard = register.fertility.smooth(), register.fertility.smooth(schedule="standard")
    names = [*ESTIMATE, "tfr_comparable_lo", "prob_above"]
    assert fit[names].equals(standard[names])
