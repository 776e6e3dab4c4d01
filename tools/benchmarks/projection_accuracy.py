"""The projections' errors and coverage out of sample.

    python tools/benchmarks/projection_accuracy.py DATA_FOLDER

Each base year is projected with constants refitted without it. With 2020 added, the bundled constants are
tested on the census of 2020 instead, which no constant has seen. With smoothing added, the paper's measures
are scored before and after smoothing.
"""

import sys
import time
import warnings
from pathlib import Path
from unittest import mock

import pandas as pd

import geofert
from geofert.analyses.findings import findings_of
from geofert.analyses.inputs.censuses import areas_of, neighbours_of
from geofert.analyses.inputs.standards import national_schedules
from geofert.japan.codes import EVACUATED
from geofert.projection import scoring
from geofert.projection.blend import constants as calibration
from geofert.projection.blend import intervals
from geofert.simulation import simulate_censuses

sys.path.insert(0, str(Path(__file__).parents[1] / "calibration"))
import fit_projection

CENSUSES = "tables/census_1990_2015.csv"


def scored(people: pd.DataFrame, tests: dict[int, list[int]], **options: object) -> pd.DataFrame:
    made = scoring.past_projections(people, None, tests, ["blend", "cwr"], **options)
    return scoring.errors_by_area(
        people[~people.index.isin([*EVACUATED, fit_projection.MIYAKE])], made, tests
    )


def show(title: str, errors: pd.DataFrame, *, by_size: bool) -> None:
    table = scoring.scores(errors.assign(base_year=0) if by_size else errors)
    table = table[table["method"] == "blend"] if by_size else table[table["size"] == "all"]
    table.columns = table.columns.str.replace("children_|women_|ulation", "", regex=True)
    print(title, table.round(2).to_string(index=False, na_rep=""), sep="\n", end="\n\n", flush=True)


def without_each_base_year(folder: Path, people: pd.DataFrame, options: dict) -> None:
    past = fit_projection.read(folder / CENSUSES)
    nation = fit_projection.early_trials(folder, calibration.WEIGHTS)
    errors: dict[int, list[pd.DataFrame]] = {95: [], 80: []}
    for year, ahead in scoring.horizons(people, 15).items():
        others = tuple(other for other in fit_projection.BASE_YEARS if other != year)
        weights = fit_projection.fit_weights(past, others)
        tried = intervals.trials(past.counts, past.mothers, past.peers, weights)
        tried = [one for one in tried if one.base_year != year]
        with (
            mock.patch.dict(calibration.WEIGHTS, weights),
            mock.patch.dict(calibration.WIDTHS, fit_projection.fit_widths(tried, past.scored)),
            mock.patch.dict(calibration.TOTAL_WIDTHS, fit_projection.fit_total_widths(tried + nation)),
        ):
            for level, found in errors.items():
                found.append(scored(people, {year: ahead}, level=level, **options))
    show("Each base year, with constants fitted to the others", pd.concat(errors[95]), by_size=False)
    for level, found in errors.items():
        show(f"The same by size, with {level}% intervals", pd.concat(found), by_size=True)


def towns_alone(people: pd.DataFrame, options: dict) -> None:
    """Each town is the only area, so its error is that of its count."""
    rows = []
    for code in people.index.unique().difference([*EVACUATED, fit_projection.MIYAKE])[::15]:
        town = pd.DataFrame(people.loc[[code]])
        actual = scoring.outcomes_of(town).set_axis(town["year"])
        made = scoring.past_projections(
            town, None, {2000: [15]}, ["blend", "cwr"], standard=options["standard"]
        )
        for (_, method), frame in made.items():
            frame = frame.set_index("year").loc[[2005, 2015]]
            for name in actual:
                counted = actual.loc[frame.index, name]
                error = (frame[name] / counted.where(counted > 0) - 1).abs()
                covered = counted.between(frame[f"{name}_lo"], frame[f"{name}_hi"])
                rows.append(pd.DataFrame({"method": method, "of": name, "error": error, "covered": covered}))
    table = 100 * pd.concat(rows).groupby(["year", "method", "of"]).mean()
    print("Every fifteenth town by itself, from 2000", table.unstack().round(1).to_string(), sep="\n")


def births(folder: Path, people: pd.DataFrame, options: dict) -> None:
    """Births derived from the censuses up to 2010, against the register's of 2010-14."""
    editions = ("1103sjin", "1203sjin", "1303ssjin", "1403ssjin", "1503ssjin")
    _, born = geofert.read_censuses(
        *(folder / f"register/{name}.xls" for name in editions),
        crosswalk=folder / "other/municipality_converter_jp.csv",
    )
    made = scoring.past_projections(people, None, {2010: [5]}, ["blend"], **options)[2010, "blend"]
    made = made[(made["year"] == 2015) & (made.index.str[:2] != "07")].drop(index=fit_projection.MIYAKE)
    actual = born["births"].groupby(level=0).sum()[made.index]
    error = scoring.share_errors(made[["births"]], actual.to_frame())["births"].abs().mean()
    covered = 100 * actual.between(made["births_lo"], made["births_hi"]).mean()
    print(f"Births of 2010-14 without Fukushima: share error {error:.1f}, covered {covered:.1f}\n")


def confirm(folder: Path) -> None:
    people, _ = geofert.read_censuses(folder / CENSUSES, folder / "census/estat_2020_table_2-7-1.csv")
    options = {
        "standard": national_schedules("national", people),
        "graph": neighbours_of(areas_of(people), None),
    }
    official = pd.read_csv(
        folder / "reference/ipss_2018_projection.csv", dtype={"code": str}, index_col="code"
    )
    official = official.drop(index=fit_projection.MIYAKE)
    tests = {2015: [5]}
    made = scoring.past_projections(people, None, tests, ["blend", "cwr"], **options)
    errors = scoring.errors_by_area(people, made | {(2015, "IPSS"): official}, tests)
    show("2020, in the areas of IPSS", errors, by_size=False)
    show("The same by size", errors, by_size=True)
    show("2020 from two counts", scored(people[people["year"] >= 2010], tests, **options), by_size=False)
    errors = scored(people, {2005: [15]}, **options)
    show("2020 from 2005", errors, by_size=False)
    show("The same by size", errors, by_size=True)


def smoothing_scores(title: str, people: pd.DataFrame, born: pd.DataFrame | None, **options: object) -> None:
    started = time.process_time()
    tested = people.fertility.backtest(born, **options)
    seconds = time.process_time() - started
    scores = pd.DataFrame(findings_of(tested).found.tables["backtest_smoothing"])
    means = scores.groupby(["measure", "horizon", "size"], sort=False).mean().drop(columns="base_year")
    years = scores["base_year"].unique().tolist()
    print(f"{title}, from {years}, in {seconds:.1f} s", means.round(2).to_string(), sep="\n", end="\n\n")


def smoothing(folder: Path) -> None:
    people, _ = geofert.read_censuses(folder / CENSUSES)
    for smoother in ("spatial-poisson", "local-eb", "poisson-gamma-region", "poisson-gamma"):
        smoothing_scores(f"Municipalities, {smoother}", people, None, smoother=smoother)
    editions = [f"{year:02}03sjin" for year in range(7, 13)] + ["1303ssjin", "1403ssjin", "1503ssjin"]
    _, born = geofert.read_censuses(
        *(folder / f"register/{name}.xls" for name in editions),
        crosswalk=folder / "other/municipality_converter_jp.csv",
    )
    smoothing_scores("With the register's births", people, born, base_years=[2010])
    tables = [folder / f"tables/prefecture_{name}_1980_2010.csv" for name in ("population", "births")]
    smoothing_scores("Prefectures", *geofert.read_censuses(*tables))
    smoothing_scores("Simulated municipalities with births by age", *simulate_censuses())


def main(folder: Path) -> None:
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    if sys.argv[2:] == ["2020"]:
        return confirm(folder)
    if sys.argv[2:] == ["smoothing"]:
        return smoothing(folder)
    started = time.process_time()
    people, _ = geofert.read_censuses(folder / CENSUSES)
    read = time.process_time()
    people.fertility.project()
    print(f"All of Japan: read in {read - started:.1f} s, projected in {time.process_time() - read:.1f} s\n")
    options = {
        "standard": national_schedules("national", people),
        "graph": neighbours_of(areas_of(people), None),
    }
    births(folder, people, options)
    towns_alone(people, options)
    return without_each_base_year(folder, people, options)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
