"""What each place is told in each year. Every sentence and verdict is taken from ``export.answers``."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geofert.export.answers import Answers, Published
from geofert.export.atlas.places import Places
from geofert.export.contents import GROUPS, Contents
from geofert.japan.regions import PREFECTURES
from geofert.table.columns import years_of

_SENTENCES = ("rate", "caution", "compared", "changing", "unusual", "births")
# No verdict is stored for a group, so it is told only its figures.
_OF_GROUPS = ("rate", "caution", "births")


def group_answers(contents: Contents, answers: Answers) -> Answers | None:
    """The groups, as if they were the areas of a run or of a forecast."""
    if GROUPS not in contents.layers:
        return None
    layer = "fertility" if "tfr" in contents.known(GROUPS) else "forecast"
    prefectures = {names.japanese: code for code, names in PREFECTURES.items()} if contents.japan else {}

    def as_areas(part: dict[str, Any]) -> dict[str, Any]:
        if GROUPS not in part:
            return {}
        rows = part[GROUPS].rename(columns={f"tfr{end}": f"tfr_smoothed{end}" for end in ("", "_lo", "_hi")})
        return {layer: rows.assign(region=rows.index.map(prefectures))}  # which finds its published figure

    file = replace(contents, layers=as_areas(contents.layers), series=as_areas(contents.series), namesakes={})
    return Answers([file], answers.words)


def _rate(value: float) -> str:
    return "" if pd.isna(value) else f"{value:.2f}"


def _published(one: Published) -> tuple[str, ...]:
    return one.name, one.period, _rate(one.value), _rate(one.ours), one.source


def _card(answers: Answers, code: str, year: int | None, is_group: bool) -> dict[str, Any]:
    said = answers.sentences(code, year)
    row = answers.row(code, year) or {}
    gap = [] if is_group else answers.gap(code, year)
    return {
        **{key: said.get(key, "") if key in _OF_GROUPS or not is_group else "" for key in _SENTENCES},
        "tfr": _rate(row.get("tfr", np.nan)),
        "published": tuple(map(_published, answers.published(code, year))),
        "steps": tuple(label for label, _ in gap) if len(gap) > 1 else (),
        "gap": tuple(_rate(value) for _, value in gap),
    }


def cards_of(places: Places, answers: Answers, of_groups: Answers | None) -> dict[str, Any]:
    """For each part of a card, its distinct ``texts``, and which of them is ``told`` by year and place."""
    readers = [(answers, code, False) for code in places.areas.index]
    if of_groups:
        readers += [(of_groups, code, True) for code in places.groups.index]
    found = {year for one in (answers, of_groups) if one for year in years_of(one.rows_of("fertility"))}
    years: list[int | None] = [*sorted(found)] or [None]
    cards = [_card(reader, code, year, is_group) for year in years for reader, code, is_group in readers]
    parts = {}
    for key in cards[0]:
        texts = sorted({card[key] for card in cards})  # so that like texts meet, and compress well
        numbers = {text: number for number, text in enumerate(texts)}
        told = np.reshape([numbers[card[key]] for card in cards], (len(years), -1))
        parts[key] = {"texts": texts, "told": told}
    return {"years": years, "parts": parts}
