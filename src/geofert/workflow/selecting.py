"""Choose prefectures and towns for the output, once everything has been fitted."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from geofert.analyses.inputs.standards import in_japan
from geofert.japan.boundaries import english_names
from geofert.japan.codes import check_digit
from geofert.japan.regions import find_prefecture
from geofert.messages import InputError, Message, journal, listing
from geofert.readers.cells.names import fold
from geofert.table.alignment import id_texts
from geofert.table.columns import area_names

_KIND = re.compile(r"[市区町村]$| ?(city|town|village|ward)$")


def prefecture_codes(prefectures: Sequence[str]) -> list[str]:
    """The two-digit codes of prefectures given by name or code."""
    prefectures = [prefectures] if isinstance(prefectures, str) else prefectures
    unknown = [name for name in prefectures if not find_prefecture(name)]
    if unknown:
        raise InputError(
            "{unknown} is no prefecture. Give its name or code: Niigata, 新潟県 or 15.",
            unknown=listing(unknown),
        )
    return [str(find_prefecture(name)) for name in prefectures]


def select(frame: pd.DataFrame, prefectures: Sequence[str] = (), areas: Sequence[str] = ()) -> pd.DataFrame:
    """The rows in these prefectures and, if any are named, of these areas within them."""
    kept = frame[_is_selected(frame, prefectures, areas)]
    if len(kept) == len(frame):
        return frame
    with journal.recording(journal.Journal.of(frame)) as record:
        journal.remember(prefectures=prefectures or None, areas=areas or None)
        journal.summarise(
            "select",
            "Kept {kept:,} of {count:,} areas.",
            kept=kept.index.nunique(),
            count=frame.index.nunique(),
        )
    return record.attach(kept)


def _is_selected(frame: pd.DataFrame, prefectures: Sequence[str], areas: Sequence[str]) -> np.ndarray:
    codes = id_texts(frame.index)
    wanted = codes.str[:2].isin(prefecture_codes(prefectures)) if prefectures else np.ones(len(frame), bool)
    if not wanted.any():
        raise InputError("The files have no rows for the areas asked for. Check them, and --prefecture.")
    if not areas:
        return wanted
    candidates = pd.DataFrame(frame)[wanted & ~codes.duplicated()]
    if "name_en" not in candidates and in_japan(frame):  # it was read without the map, which has them
        candidates = candidates.assign(name_en=id_texts(candidates.index).map(english_names()))
    return frame.index.isin([_find_area(candidates, text) for text in areas])


def _spellings(candidates: pd.DataFrame) -> list[pd.Series]:
    """The ways to write each area, from the surest to the loosest."""
    codes = pd.Series(id_texts(candidates.index), candidates.index)
    names = [
        candidates[column].fillna("").astype(str) for column in ("name", "name_en") if column in candidates
    ]
    with_check_digit = codes.map(
        lambda code: code + check_digit(code) if re.fullmatch(r"\d{5}", code) else ""
    )
    with_prefecture = [
        candidates["prefecture"].fillna("") + name for name in names if "prefecture" in candidates
    ]
    without_kind = [name.str.lower().str.replace(_KIND, "", regex=True) for name in names]
    return [codes, with_check_digit, codes.str.lstrip("0"), *names, *with_prefecture, *without_kind]


def _find_area(candidates: pd.DataFrame, text: str) -> object:
    wanted = fold(text).casefold()
    for spellings in _spellings(candidates) if wanted else []:
        matches = spellings.map(fold).str.casefold() == wanted
        if matches.sum() == 1:
            return candidates.index[matches][0]
        if matches.any():
            remedy = (
                Message("Give its code, or add --prefecture.")
                if "prefecture" in candidates
                else Message("Give its code.")
            )
            raise InputError(
                "{text} may be any of {areas}. {remedy}",
                text=text,
                areas=area_names(candidates, matches),
                remedy=remedy,
            )
    raise InputError(
        "No area has the name or code {text!r}. geofert tidy lists those that were read.", text=text
    )
