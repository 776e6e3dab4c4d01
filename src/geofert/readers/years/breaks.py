"""Warn where a series changes whom it counts, or when. All is seen in the source and date columns."""

from collections.abc import Iterable

import pandas as pd

from geofert.messages import Message, journal
from geofert.readers.sheets.origins import OF_BIRTHS, OF_WOMEN
from geofert.readers.years.residents import JAPANESE_TABLES
from geofert.table.columns import Coverage


def report_breaks(people: pd.DataFrame, births: pd.DataFrame | None = None) -> None:
    """For one table of births and women, or for the two panels of a projection."""
    if OF_WOMEN[0] not in people and OF_BIRTHS[0] not in (people if births is None else births):
        return
    of_women = _origins(people, *OF_WOMEN)
    of_births = _origins(people if births is None else births, *OF_BIRTHS)
    _report_coverage({"women": of_women, "births": of_births})
    _report_periods(of_births)
    # Women beside births have been moved to the births' dates.
    if "births" not in people:
        _report_count_dates(of_women)


def _origins(table: pd.DataFrame, source: str, date: str) -> pd.DataFrame:
    """The distinct years, sources and dates."""
    rows = pd.DataFrame(table).reindex(columns=["year", source, date]).dropna(subset=source)
    rows = rows.drop_duplicates().set_axis(["year", "source", "date"], axis=1).sort_values("year")
    coverages = [Coverage.parse(text) for text in rows["source"]]
    return rows.reset_index(drop=True).assign(
        residents=[coverage.residents for coverage in coverages],
        survey=[coverage.survey for coverage in coverages],
        fraction=pd.to_numeric(rows["date"], errors="coerce").to_numpy(float) % 1,
    )


def spans(years: Iterable[float | None]) -> str:
    """Years as runs.

    >>> spans([2010, 2011, 2012, 2015])
    '2010-2012, 2015'
    """
    runs: list[list[int]] = []
    for year in sorted({int(year) for year in years if year and pd.notna(year)}):
        if runs and runs[-1][-1] == year - 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs) or Message(
        "some areas"
    )


def _report_coverage(origins: dict[str, pd.DataFrame]) -> None:
    changes: dict[str, list[str]] = {}
    aspects = set()
    for what, rows in origins.items():
        changed = {aspect for aspect in ("residents", "survey") if rows[aspect].nunique() > 1}
        if changed:
            by_source = rows.groupby("source", sort=False)["year"]
            told = " but ".join(f"{source} ({spans(years)})" for source, years in by_source)
            changes.setdefault(told, []).append(what)
        aspects |= changed
    if not changes:
        return
    parts = "; ".join(
        Message("the {whats} are of {told}", whats=" and ".join(whats), told=told)
        for told, whats in changes.items()
    )
    text = Message("The series has a break in coverage: {parts}.", parts=parts)
    if "residents" in aspects and any((rows["residents"] == "japanese").any() for rows in origins.values()):
        text += " " + Message(
            "Counting foreign residents adds about 2% to Japan's population and lowers its TFR by 2-3%, "
            "in some towns by over 10%. A comparison takes that for real change, and a projection uses no "
            "period that spans it. From the 2013 edition on, give {japanese_tables}, with --residents "
            "japanese.",
            japanese_tables=JAPANESE_TABLES,
        )
    if "survey" in aspects:
        text += " " + Message(
            "The register, the census and vital statistics place people differently: a town's young women "
            "often differ by 5% or more, which is taken for real change. Use one source for every year."
        )
    journal.warn(text)


def _register_years(rows: pd.DataFrame, fraction: float) -> pd.Series:
    return rows.loc[(rows["survey"] == "register") & ((rows["fraction"] - fraction).abs() < 0.02), "year"]


def _report_periods(births: pd.DataFrame) -> None:
    fiscal = _register_years(births, 0.75)
    calendar = births.loc[(births["fraction"] - 0.5).abs() < 0.02, "year"]
    if fiscal.empty or calendar.empty:
        return
    twice = "".join(
        " "
        + Message(
            "Those of January to March {other_year:.0f} are in both {year:.0f} and {other_year:.0f}, "
            "whose middles are nine months apart.",
            other_year=year + 1,
            year=year,
        )
        for year in sorted(set(fiscal) & set(calendar - 1))
    )
    journal.warn(
        "The births are of fiscal years from April ({spans}) but of calendar years "
        "({other_spans}).{twice} Every period has twelve months, so a change across this break lacks only "
        "three months of trend, usually under 1%. For exact trends use date_of_births, or years on one side.",
        spans=spans(fiscal),
        other_spans=spans(calendar),
        twice=twice,
    )


def _report_count_dates(people: pd.DataFrame) -> None:
    march = _register_years(people, 0.25)
    january = _register_years(people, 0)
    if len(march) and len(january):
        journal.warn(
            "The register's counts are of 31 March ({spans}) but of 1 January ({other_spans}). "
            "A step across this break is three months short, so five years lack about 5% of their change, "
            "and the young who move in March are counted in other places. Use editions on one side of it.",
            spans=spans(march),
            other_spans=spans(january),
        )
