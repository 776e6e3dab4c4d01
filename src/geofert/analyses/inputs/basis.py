"""The official basis in a frame: which rows can be put on it, and the columns that do so."""

import numpy as np
import pandas as pd

from geofert.analyses.inputs.standards import in_japan, municipal_codes, prefectures_of, towns_held
from geofert.japan.basis.bridge import bundled_bridge, has_break
from geofert.japan.basis.correction import official_exposure
from geofert.japan.basis.model import bundled_models
from geofert.japan.basis.pyramid import NEEDED_AGES, PREFECTURE, TOWNS
from geofert.japan.codes import CITY_OF_WARD, is_known, is_prefecture
from geofert.japan.districts import like_one_town
from geofert.messages import InputError, Message, journal, listing
from geofert.table import columns
from geofert.table.columns import REPRODUCTIVE_AGES, AgeGroup
from geofert.tracking import computed

ANCHOR_COLUMNS = ["anchor_exposure", "anchor_year", "anchor_source", "anchor_tfr", "anchor_from", "anchor_to"]
READS = ["source_of_women", "source_of_births", "date_of_women", "date_of_births", *ANCHOR_COLUMNS]
_LAST_DATE = 3000  # the sum of any two dates is beyond it
_UNSTATED_BIRTHS_ERROR = 0.015  # about the share of births that are to foreign residents


def _residents(frame: pd.DataFrame, column: str) -> pd.Series:
    """japanese or all, where the source says; else empty."""
    sources = frame.get(column, pd.Series(None, frame.index)).astype(object).fillna("").astype(str)
    kinds = [sources.str.contains("Japanese"), sources.str.contains("all residents")]
    return pd.Series(np.select(kinds, ["japanese", "all"], ""), frame.index)


def counts_register(frame: pd.DataFrame) -> bool:
    """Whether the table says that its women are those of Japan's register."""
    return "source_of_women" in frame and frame["source_of_women"].astype(str).str.contains("register").any()


def has_anchor(frame: pd.DataFrame) -> bool:
    return "anchor_exposure" in frame or "anchor_tfr" in frame


def _obstacle(frame: pd.DataFrame, held: pd.Series) -> str | None:
    if not in_japan(frame):
        return Message("It is made for Japan's municipalities, and these areas are elsewhere.")
    if not counts_register(frame):
        return Message(
            "It is made for Japan's Basic Resident Register. "
            "Give its workbooks or, if the table is from them, a column source_of_women that says "
            "'Japanese residents in the register' or 'all residents in the register'."
        )
    codes = municipal_codes(frame)
    is_district = frame.index.isin(held)
    if held.empty and (frame.index.astype(str).str.len().max() <= 2 or all(map(is_prefecture, codes))):
        return Message("It is made for municipalities. MHLW publishes the TFR of prefectures every year.")
    if np.mean(is_district | [is_known(code) and not is_prefecture(code) for code in codes]) < 0.5:
        return Message(
            "It is made for municipalities, wards, and districts whose shapes hold whole municipalities."
        )
    is_to_old_age = any(AgeGroup.parse(age).last is None for age in columns.ages_of(frame, "women"))
    if not columns.has_ages(frame, "women", NEEDED_AGES) or not is_to_old_age or not columns.years_of(frame):
        return Message("It needs the year, and women of all ages in five-year groups.")
    return None


def _require_dates(frame: pd.DataFrame) -> None:
    """A dissolve that adds up every column adds up the dates too."""
    for name in frame.columns.intersection(["date_of_women", "date_of_births"]):
        if (columns.numbers(frame, name) > _LAST_DATE).any():
            raise InputError(
                "{name} holds sums of dates. When adding areas up, add only the counts, and keep the first "
                "of year, date_of_women, date_of_births, source_of_women and source_of_births.",
                name=name,
            )


def _warn_of_first_towns(frame: pd.DataFrame, held: pd.Series) -> None:
    if held.empty:
        return
    names = frame.get("name", pd.Series(dtype=object))
    if suspects := like_one_town(held, names[~names.index.duplicated()]):
        journal.warn(
            "The shapes of {areas} hold several municipalities but bear the code or name of one. "
            "A dissolve keeps only the first row's counts unless it is told to add them up: "
            "check that these are sums, and give the districts codes and names of their own.",
            areas=columns.area_names(frame, frame.index.isin(suspects)),
        )


def _as_districts(frame: pd.DataFrame, held: pd.Series) -> pd.DataFrame:
    """The frame with what the correction cannot tell from a district's code."""
    towns = held.value_counts().reindex(frame.index, fill_value=1)
    if (towns > 1).any():
        journal.note(
            "The official basis was fitted on municipalities. A district's is estimated from its added-up "
            "counts, and its TFR may differ by a few per cent from what --groups gives for its towns."
        )
    return frame.assign(**{TOWNS: towns.to_numpy(), PREFECTURE: prefectures_of(frame)})


def correction(
    frame: pd.DataFrame, exposure: pd.Series, *, is_required: bool, bridges: bool = True
) -> pd.DataFrame:
    """``basis_factor``, which turns a TFR on this exposure into the official one, and its ``basis_error``.

    There are no columns if the table does not allow them. If it ``bridges`` a change between Japanese
    residents and all, ``break_factor`` takes that step out of the TFR as counted. It is 1 where the official
    basis ``is_required``, since the rates then have no step.
    """
    is_counted = not is_required
    is_required = is_required or has_anchor(frame)
    women = _residents(frame, "source_of_women")
    births = _residents(frame, "source_of_births")
    is_register = frame.get("source_of_women", women).astype(str).str.contains("register")
    residents = women.where(is_register & ((births == women) | (births == "")), "")
    held = towns_held(frame)
    _warn_of_first_towns(frame, held)
    obstacle = _obstacle(frame, held)
    if not obstacle and (residents == "").all():
        obstacle = Message("It needs births and women of the same residents: all of them, or the Japanese.")
    if obstacle and is_required:
        raise InputError("The TFR cannot be put on the official basis. {obstacle}", obstacle=obstacle)
    is_broken = bridges and has_break(residents)
    if obstacle:
        if is_broken:
            journal.warn(
                "The break in coverage cannot be bridged, so the change in TFR includes it. That takes the "
                "official basis. {obstacle}",
                obstacle=obstacle,
            )
        elif counts_register(frame) or len(held):
            journal.note("There is no TFR on the official basis. {obstacle}", obstacle=obstacle)
        return pd.DataFrame(index=frame.index)

    _require_dates(frame)
    if held.empty and "anchor_tfr" not in frame and municipal_codes(frame).isin(CITY_OF_WARD).any():
        journal.warn(
            "The official basis was fitted on whole municipalities. In a central ward with many students or "
            "newcomers it can be over 10% from MHLW's figure, which is more than its interval allows. "
            "Before publishing a ward's TFR, give MHLW's figures for the wards with --anchor."
        )
    table = _as_districts(frame, held) if len(held) else frame
    official = official_exposure(table, residents, bundled_models(), bundled_bridge() if is_broken else None)
    is_assumed = (residents != "") & (births == "") & frame["births"].notna()
    if is_assumed.any():
        journal.warn(
            "The births of {years} do not say whom they count. "
            "For the official basis they are taken to be of the same residents as the women.",
            years=listing(columns.years_of(frame[is_assumed])),
        )
    error = np.hypot(official["error"], _UNSTATED_BIRTHS_ERROR * is_assumed)
    factors = pd.DataFrame({"basis_factor": exposure / official["exposure"], "basis_error": error})
    return (
        factors.assign(break_factor=official["break_factor"] if is_counted else 1.0) if is_broken else factors
    )


def is_official(frame: pd.DataFrame) -> bool:
    """Whether the raw TFR was asked for on the official basis, which every other analysis then follows."""
    return "basis" in computed(frame) and "basis_factor" in frame


def is_bridged(frame: pd.DataFrame) -> bool:
    """Whether its years lie on both sides of a change in whom the register counts."""
    return "break_factor" in computed(frame)


def reads(frame: pd.DataFrame) -> list[str]:
    """What a step that calls :func:`on_basis` reads for that."""
    return ["basis", "basis_factor"] if "basis" in frame else []


def with_official_women(frame: pd.DataFrame, factor: pd.Series) -> pd.DataFrame:
    """The frame with as many women of childbearing age, married or not, as the official basis implies."""
    by_age = columns.names_by_age(frame, "women", "married")
    of_age = [name for name in by_age if name.endswith(REPRODUCTIVE_AGES)]
    return frame.assign(**{name: columns.numbers(frame, name) / factor.to_numpy() for name in of_age})


def on_basis(frame: pd.DataFrame) -> pd.DataFrame:
    """The counts to compute a rate from."""
    return with_official_women(frame, frame["basis_factor"]) if is_official(frame) else frame


def without_step(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame as if the register had not changed, for a smoother, which also learns from the pyramid."""
    factor = frame["break_factor"].fillna(1)
    return with_official_women(frame, factor).assign(exposure=frame["exposure"] / factor)
