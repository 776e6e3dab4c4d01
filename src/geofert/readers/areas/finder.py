"""The area that a user means by a name or a code that they typed."""

import re
from collections import defaultdict
from functools import cached_property
from typing import Any

import pandas as pd

from geofert.japan.boundaries import english_names
from geofert.japan.codes import MERGED, RENAMED, check_digit
from geofert.messages import InputError, Message
from geofert.readers.cells.names import NameIndex, fold
from geofert.table.alignment import id_texts
from geofert.table.columns import area_names

_KIND = re.compile(r"[市区町村]$| ?(city|town|village|ward)$")


class AreaFinder:
    """Finds the areas of a frame, which may have several rows for each."""

    def __init__(self, frame: pd.DataFrame, japan: bool) -> None:
        labels = pd.DataFrame(frame).filter(["name", "name_en", "region", "prefecture"]).astype(object)
        self.areas = labels[~labels.index.duplicated(keep="last")]
        self.japan = japan
        if "name_en" not in self.areas and japan:  # it was read without the map, which has them
            self.areas = self.areas.assign(name_en=id_texts(self.areas.index).map(english_names()))

    def _spellings(self) -> list[pd.Series]:
        """The ways to write each area, from the surest to the loosest."""
        areas = self.areas
        codes = pd.Series(id_texts(areas.index), areas.index)
        names = [areas[column].fillna("").astype(str) for column in ("name", "name_en") if column in areas]
        with_check_digit = codes.map(
            lambda code: code + check_digit(code) if re.fullmatch(r"\d{5}", code) else ""
        )
        with_prefecture = [areas["prefecture"].fillna("") + name for name in names if "prefecture" in areas]
        without_kind = [name.str.lower().str.replace(_KIND, "", regex=True) for name in names]
        padded = [codes.str.zfill(5)] if self.japan else []
        return [
            codes,
            with_check_digit,
            codes.str.lstrip("0"),
            *padded,
            *names,
            *with_prefecture,
            *without_kind,
        ]

    @cached_property
    def _codes(self) -> list[dict[str, list[Any]]]:
        """For each way to write them, the codes by spelling."""
        tables: list[dict[str, list[Any]]] = []
        for spellings in self._spellings():
            table = defaultdict(list)
            for code, spelling in spellings.items():
                table[fold(spelling)].append(code)
            tables.append(table)
        return tables

    @cached_property
    def _names(self) -> NameIndex:
        return NameIndex(self.areas.astype("string"), self.japan)

    def candidates(self, text: str) -> list[Any]:
        """The codes that a text may stand for; none if it is unknown."""
        wanted = fold(text)
        if not wanted:
            return []
        successor = (RENAMED.get(wanted) or MERGED.get(wanted)) if self.japan else None
        for spelling in filter(None, (wanted, successor)):
            for codes in self._codes:
                if spelling in codes:
                    return codes[spelling]
        return sorted(self._names.candidates(text))

    def find(self, text: str, remedy: str | None = None) -> object:
        """The one code that a text stands for. ``remedy`` is what to do if there are several."""
        codes = self.candidates(text)
        if len(codes) > 1:
            raise InputError(
                "{text} may be any of {areas}. {remedy}",
                text=text,
                areas=area_names(self.areas, self.areas.index.isin(codes)),
                remedy=remedy or Message("Give its code."),
            )
        if not codes:
            raise InputError(
                "No area has the name or code {text!r}. geofert tidy lists those that were read.", text=text
            )
        return codes[0]
