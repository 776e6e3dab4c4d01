"""Whom the files count.

:func:`choose_residents` is ``--residents`` across files: it takes one of an edition's two tables, or refuses.
:func:`report_breaks` warns where a series changes whom it counts, or when, as its source and date columns
show.
"""

import pandas as pd

from geofert.messages import InputError, Message, joined, journal, term
from geofert.readers.cells.dates import spans
from geofert.readers.sheets.extracts import OF_BIRTHS, OF_WOMEN, Extract, sources_of
from geofert.table.columns import Coverage, is_count

_JAPANESE_TABLES = Message(
    "the register's Japanese-resident tables (日本人住民: YY07 for births, YY08 for ages)"
)


def choose_residents(extracts: list[Extract], wanted: str) -> list[Extract]:
    """The extracts to read. Japanese residents can be asked for only from files that count them."""
    preferred = [one for one in extracts if one.coverage.residents == wanted]
    kept = []
    for one in extracts:
        twin = next((other for other in preferred if _are_same_table(one, other)), None)
        if twin is None:
            kept.append(one)
        else:
            journal.note(
                "{source} is left out for {other}, which counts {people}; --residents chooses.",
                source=one.source,
                other=twin.source,
                people=Coverage(wanted),
            )
    if wanted == "japanese":
        _require_japanese(kept)
    return kept


def _are_same_table(one: Extract, other: Extract) -> bool:
    """Whether these are the same table of the same date and areas, for different residents."""
    if one.coverage.residents in (None, other.coverage.residents) or _table(one) != _table(other):
        return False
    # The two tables of an edition may differ in a few subtotal rows.
    return one.frame["code"].isin(other.frame["code"]).mean() > 0.9


def _table(extract: Extract) -> tuple[object, ...]:
    period = extract.year, extract.year_to, extract.fraction
    return extract.is_births, extract.has_women, extract.coverage.survey, period


def _is_japanese_only(extract: Extract) -> bool:
    source, _ = extract.origin_columns
    if source not in extract.frame:
        return extract.coverage.residents == "japanese"
    has_counts = extract.frame[list(filter(is_count, extract.frame))].notna().any(axis=1)
    stated = extract.frame.loc[has_counts, source].unique()
    return all(Coverage.parse(text).residents == "japanese" for text in stated)


def _require_japanese(extracts: list[Extract]) -> None:
    # Covariates and published rates count nobody.
    counted = [one for one in extracts if any(map(is_count, one.frame))]
    with_japanese = {one.source for one in counted if not one.is_births and _is_japanese_only(one)}
    with_japanese_births = {one.source for one in counted if one.is_births and _is_japanese_only(one)}
    refused = []
    for one in counted:
        if _is_japanese_only(one):
            continue
        is_unsaid = one.coverage.residents is None
        is_total_beside_births = one.is_paired and not one.has_women
        if one.is_births and is_unsaid and one.source in with_japanese - with_japanese_births:
            journal.warn(
                "{source} counts Japanese residents separately, but does not say whose births it holds. "
                "If they include foreign residents', the rates are too high.",
                source=one.source,
            )
        elif not (is_total_beside_births and is_unsaid and _states_births(one, counted)):
            refused.append(one)
    if refused:
        raise InputError(
            "--residents japanese needs counts of Japanese residents, and there are none, or none marked "
            "so, in {sources}. Give {tables} or a census table by nationality, or leave the "
            "option out. If a table of your own counts Japanese residents only, write 'Japanese "
            "residents' in its columns source_of_births and source_of_women.",
            sources=sources_of(refused),
            tables=_JAPANESE_TABLES,
        )


def _states_births(stock: Extract, extracts: list[Extract]) -> bool:
    """A tidy table without women has only the source of its births to speak for its population."""
    own = [one for one in extracts if one.is_births and (one.source, one.year) == (stock.source, stock.year)]
    return any(map(_is_japanese_only, own))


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
    fraction = pd.to_numeric(rows["date"], errors="coerce").to_numpy(float) % 1
    coverages = pd.DataFrame(list(map(Coverage.parse, rows["source"])), columns=Coverage._fields)
    return rows.reset_index(drop=True).join(coverages).assign(fraction=fraction)


def _report_coverage(origins: dict[str, pd.DataFrame]) -> None:
    changes: dict[str, list[str]] = {}
    aspects = set()
    for what, rows in origins.items():
        changed = {aspect for aspect in ("residents", "survey") if rows[aspect].nunique() > 1}
        if changed:
            by_source = rows.groupby("source", sort=False)["year"]
            told = joined((_counted_in(source, years) for source, years in by_source), " but ")
            changes.setdefault(told, []).append(term(what))
        aspects |= changed
    if not changes:
        return
    parts = [
        Message("the {counts} are of {people}", counts=joined(counts, " and "), people=told)
        for told, counts in changes.items()
    ]
    text = Message("The series has a break in coverage: {changes}.", changes=joined(parts, "; "))
    if "residents" in aspects and any((rows["residents"] == "japanese").any() for rows in origins.values()):
        text += " " + Message(
            "Counting foreign residents adds about 2% to Japan's population and lowers its TFR by 2-3%, "
            "in some towns by over 10%. Where a town has years of both kinds and gets tfr_comparable, that "
            "and tfr_change are bridged across the break by an estimate, except with --basis counted. Rates "
            "as counted are not, so a comparison of them takes it for real change, and a projection uses no "
            "period that spans it. From the 2013 edition on, give {tables}, with --residents japanese.",
            tables=_JAPANESE_TABLES,
        )
    if "survey" in aspects:
        text += " " + Message(
            "The register, the census and vital statistics place people differently: a town's young women "
            "often differ by 5% or more, which is taken for real change. Use one source for every year."
        )
    journal.warn(text)


def _counted_in(source: str, years: pd.Series) -> Message:
    people = str(Coverage.parse(source))  # a message, which can be translated; other wordings are the user's
    return Message("{people} ({years})", people=people if people == source else source, years=spans(years))


def _register_years(rows: pd.DataFrame, fraction: float) -> pd.Series:
    return rows.loc[(rows["survey"] == "register") & ((rows["fraction"] - fraction).abs() < 0.02), "year"]


def _report_periods(births: pd.DataFrame) -> None:
    fiscal = _register_years(births, 0.75)  # the middle of twelve months from April
    calendar = births.loc[(births["fraction"] - 0.5).abs() < 0.02, "year"]
    if fiscal.empty or calendar.empty:
        return
    text = Message(
        "The births are of fiscal years from April ({fiscal}) but of calendar years ({calendar}).",
        fiscal=spans(fiscal),
        calendar=spans(calendar),
    )
    for year in sorted(set(fiscal) & set(calendar - 1)):
        text += " " + Message(
            "Those of January to March {later:.0f} are in both {year:.0f} and {later:.0f}, "
            "whose middles are nine months apart.",
            year=year,
            later=year + 1,
        )
    text += " " + Message(
        "Every period has twelve months, so a change across this break lacks only three months of trend, "
        "usually under 1%. For exact trends use date_of_births, or years on one side."
    )
    journal.warn(text)


def _report_count_dates(people: pd.DataFrame) -> None:
    march = _register_years(people, 0.25)
    january = _register_years(people, 0)
    if len(march) and len(january):
        journal.warn(
            "The register's counts are of 31 March ({march}) but of 1 January ({january}). "
            "A step across this break is three months short, so five years lack about 5% of their change, "
            "and the young who move in March are counted in other places. Use editions on one side of it.",
            march=spans(march),
            january=spans(january),
        )
