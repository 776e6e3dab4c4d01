"""The wards of designated cities: their names, and where to get their shapes, which are not bundled."""

import csv
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from geofert.japan.codes import CITY_OF_WARD, REDRAWN, RENAMED
from geofert.messages import Message, listing

_PAGE = "https://nlftp.mlit.go.jp/ksj/gml/datalist/KsjTmplt-N03-2024.html"
_FILE = "N03-20240101_{prefecture}_GML.zip"


class Ward(NamedTuple):
    """Both names start with the city's."""

    name: str
    name_en: str


@cache
def wards() -> dict[str, Ward]:
    """Today's 171 wards by code, and the seven that Hamamatsu had until 2024."""
    text = (Path(__file__).parent / "data" / "wards.csv").read_text(encoding="utf-8")
    return {row["code"]: Ward(row["name"], row["name_en"]) for row in csv.DictReader(text.splitlines())}


def lacking_wards(city: str, codes: Iterable[str]) -> list[str]:
    """The wards that these codes lack to make up the city, as it is divided now or was before."""
    given = {RENAMED.get(code, code) for code in codes}
    needed = {RENAMED.get(code, code) for code in wards() if CITY_OF_WARD[code] == city}
    for before, after in REDRAWN:
        needed -= set(after if given.isdisjoint(after) else before)
    return sorted(needed - given)


def where_to_get(codes: Iterable[str]) -> Message:
    """Which of MLIT's files has the shapes of these wards or cities, and how to give it."""
    return Message(
        "Download {files} from {page} (MLIT's administrative areas, 国土数値情報 行政区域データ), "
        "and give it as it is with --wards FILE (wards= in Python).",
        files=listing(sorted({_FILE.format(prefecture=code[:2]) for code in codes})),
        page=_PAGE,
    )
