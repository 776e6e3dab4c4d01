"""What ``--residents`` does across files: choose between the two tables of an edition, or refuse."""

from geofert.messages import InputError, Message, journal, listing
from geofert.readers.sheets.extracts import Extract
from geofert.readers.sheets.origins import OF_BIRTHS, OF_WOMEN, women_columns
from geofert.table.columns import Coverage, is_count

JAPANESE_TABLES = Message(
    "the register's Japanese-resident tables (日本人住民: YY07 for births, YY08 for ages)"
)


def choose_residents(extracts: list[Extract], wanted: str) -> list[Extract]:
    """The extracts to read. Japanese residents can be asked for only from files that count them."""
    preferred = [one for one in extracts if one.coverage.residents == wanted]
    kept = []
    for one in extracts:
        twin = next((other for other in preferred if _are_twins(one, other)), None)
        if twin is None:
            kept.append(one)
        else:
            journal.note(
                "{one_source} is left out for {twin_source}, which counts {coverage}; --residents chooses.",
                one_source=one.source,
                twin_source=twin.source,
                coverage=Coverage(wanted),
            )
    if wanted == "japanese":
        _require_japanese(kept)
    return kept


def _are_twins(one: Extract, other: Extract) -> bool:
    """Whether these are the same table of the same date and areas, for different residents."""
    if one.coverage.residents in (None, other.coverage.residents) or _table(one) != _table(other):
        return False
    # The two tables of an edition may differ in a few subtotal rows.
    return one.frame["code"].isin(other.frame["code"]).mean() > 0.9


def _table(extract: Extract) -> tuple[object, ...]:
    by_age = bool(women_columns(extract.frame))
    return extract.is_births, by_age, extract.coverage.survey, extract.year, extract.year_to, extract.fraction


def _is_japanese_only(extract: Extract) -> bool:
    source = (OF_BIRTHS if extract.is_births else OF_WOMEN)[0]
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
        if one.is_births and is_unsaid and one.source in with_japanese - with_japanese_births:
            journal.warn(
                "{source} counts Japanese residents separately, but does not say whose births it holds. "
                "If they include foreign residents', the rates are too high.",
                source=one.source,
            )
        elif not (_is_total_beside_births(one) and is_unsaid and _states_births(one, counted)):
            refused.append(one.source)
    if refused:
        raise InputError(
            "--residents japanese needs counts of Japanese residents, and there are none, or none marked "
            "so, in {fromkeys}. Give {japanese_tables} or a census table by nationality, or leave the "
            "option out. If a table of your own counts Japanese residents only, write 'Japanese "
            "residents' in its columns source_of_births and source_of_women.",
            fromkeys=listing(dict.fromkeys(refused)),
            japanese_tables=JAPANESE_TABLES,
        )


def _is_total_beside_births(extract: Extract) -> bool:
    return extract.is_paired and not women_columns(extract.frame)


def _states_births(stock: Extract, extracts: list[Extract]) -> bool:
    """A tidy table without women has only the source of its births to speak for its population."""
    own = [one for one in extracts if one.is_births and (one.source, one.year) == (stock.source, stock.year)]
    return any(map(_is_japanese_only, own))
