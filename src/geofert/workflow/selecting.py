"""Choose prefectures and towns for the output, once everything has been fitted."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geofert.analyses.inputs.standards import in_japan, prefectures_of
from geofert.japan.regions import find_prefecture
from geofert.messages import InputError, Message, journal, listing
from geofert.readers.areas.finder import AreaFinder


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
    wanted = (
        prefectures_of(frame).isin(prefecture_codes(prefectures))
        if prefectures
        else np.ones(len(frame), bool)
    )
    if not wanted.any():
        raise InputError("The files have no rows for the areas asked for. Check them, and --prefecture.")
    if not areas:
        return wanted
    finder = AreaFinder(frame[wanted], in_japan(frame))
    remedy = Message("Give its code, or add --prefecture.") if "prefecture" in frame else None
    found = [finder.wards_of(text) or [finder.find(text, remedy)] for text in areas]
    return frame.index.isin([code for codes in found for code in codes])
