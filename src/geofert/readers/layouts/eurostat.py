"""Eurostat's bulk files, old and new, and its SDMX-CSV: live births, and people on 1 January."""

import re
from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, Topic, journal, listing
from geofert.readers.cells.dates import spans
from geofert.readers.files.grid import Grid, distinct_map, plain
from geofert.readers.sheets.sheet import TIER, Names, Sheet, sheet_at

_TIERS = ("groups of countries", "countries", "NUTS 1 regions", "NUTS 2 regions", "NUTS 3 regions")
_GROUPS = re.compile(r"(EU|EA|EEA)\d.*|EFTA|.*_.*|EU|EA|EEA")
_DATA_SETS = {"births": r"demo_(r_)?(births|fagec|fasec|fager|fordagec)", "people": r"demo_(r_)?(pjan|d2jan)"}
_INDICATORS = {"LBIRTH": "births", "JAN": "population"}
_SEXES = {"F": "female", "M": "male", "T": "total"}
_AGES = {r"Y(\d+-\d+)": r"\1", r"Y(\d+)": r"\1-\1", r"Y_LT(\d+)": r"under \1", r"Y_LE(\d+)": r"0-\1"}
_AGES |= {r"Y_GE(\d+)": r"\1+", "Y_OPEN": "100+", "UNK": "unknown"}
_KNOWN = ("geo", "sex", "age", "unit", "freq", "indic_de")
_ABOUT_THE_FILE = ("dataflow", "structure", "structure_id", "structure_name", "obs_flag", "conf_status")
_PERSONS = ["NR", "PER"]
_FLAG = re.compile(r"\s*[a-z@]+$|\s*@\w+$", re.IGNORECASE)
_FLAGS = {
    "b": Message("a break in the series"),
    "d": Message("a different definition"),
    "e": Message("an estimate"),
    "s": Message("an estimate"),
    "i": Message("an imputed value"),
    "f": Message("a forecast"),
    "p": Message("a provisional value"),
    "u": Message("low reliability"),
}
_FLAGGED = ["row", "year", "flags"]
_NAMED_REGIONS = 3  # where a country has more with a flag, the country is named
_NAMED_PLACES = 50  # enough for every country


def read(grid: Grid, names: Names) -> list[Sheet]:
    found = _bulk_file(grid) or _sdmx_file(grid)
    if found is None:
        return []
    sheet, flagged = found
    dimensions = {sheet.written[j]: j for j in sheet.categories}
    sheet = replace(sheet, categories=frozenset())
    counts = _what_is_counted(sheet, dimensions)
    for dimension, j in dimensions.items():
        sheet = _with_dimension(sheet, dimension, j)
    codes = sheet.texts(dimensions["geo"])
    _note_flags(sheet.source, flagged.join(pd.Series(codes, sheet.row_numbers, name="code"), "row", "inner"))
    sheet = sheet.with_column("region", distinct_map(codes, lambda code: code[:2]))
    sheet = sheet.with_column(TIER, distinct_map(codes, _tier))
    credit = Message("Births and population: Eurostat", Topic.EUROSTAT)
    return [sheet.stating(counts=counts, fraction=0.0, subtotal_tiers=_TIERS[:-1], credit=credit)]


def _bulk_file(grid: Grid) -> tuple[Sheet, pd.DataFrame] | None:
    r"""The dimensions share the first cell, as in ``sex,age,geo\time``, and each year has a column."""
    header = grid.row_with(r"([\w,]+,)?geo(,[\w,]+)?\\(time|time_period)")
    if header is None:
        return None
    sheet = sheet_at(grid, header)
    last_key = next(j for j, text in enumerate(sheet.written) if "\\" in text)
    years = {j: text for j, text in enumerate(sheet.written) if j > last_key and text}
    sheet = sheet.headed(years)
    flagged = [pd.DataFrame(columns=_FLAGGED)]
    for j, year in years.items():
        positions, distinct = pd.factorize(sheet.body[:, j], use_na_sentinel=False)
        values, flags = np.array(list(map(_value_and_flags, distinct)), dtype=object).T
        sheet.body[:, j] = values[positions]
        has_flags = flags.astype(bool)[positions]
        parts = sheet.row_numbers[has_flags], year, flags[positions[has_flags]]
        flagged.append(pd.DataFrame(dict(zip(_FLAGGED, parts, strict=True))))
    # A spreadsheet may have split the first cell at its commas.
    dimensions = ",".join(sheet.written[: last_key + 1]).lower().partition("\\")[0].split(",")
    cells = [",".join(map(plain, row)).split(",") for row in sheet.body[:, : last_key + 1]]
    for number, row in zip(sheet.row_numbers, cells, strict=True):
        if len(row) != len(dimensions):
            raise InputError(
                "{source}, row {row} is damaged. Download it again.", source=grid.source, row=number
            )
    first = len(sheet.written)
    sheet = replace(sheet, written=[""] * (last_key + 1) + sheet.written[last_key + 1 :])
    for dimension, column in zip(dimensions, zip(*cells, strict=True), strict=True):
        sheet = sheet.with_column("", column, dimension)
    return replace(sheet, categories=frozenset(range(first, len(sheet.written)))), pd.concat(flagged)


def _value_and_flags(cell: object) -> tuple[str, str]:
    """A missing value has no flags worth telling. What follows an @ is about confidentiality."""
    if isinstance(cell, str) and cell.isascii() and cell.strip().isdecimal():
        return cell.strip(), ""
    text = plain(cell)
    value = _FLAG.sub("", text) or ":"
    return value, "" if value == ":" else text[len(value) :].partition("@")[0].strip()


def _note_flags(source: str, flagged: pd.DataFrame) -> None:
    """For each kind of flag, the places and years that bear it."""
    flagged = flagged.drop_duplicates(["code", "year", "flags"])
    years: dict[str, dict[str, set[int]]] = {kind: defaultdict(set) for kind in _FLAGS.values()}
    for code, year, flags in flagged[["code", "year", "flags"]].to_numpy().tolist():
        for flag in _FLAGS.keys() & flags.lower():
            years[_FLAGS[flag]][code].update(map(int, re.findall(r"\d{4}", year)))
    for kind, by_code in years.items():
        regions = Counter(code[:2] for code in by_code)
        places: dict[str, set[int]] = defaultdict(set)
        for code in sorted(by_code):
            places[code if regions[code[:2]] <= _NAMED_REGIONS else code[:2]] |= by_code[code]
        if places:
            journal.note(
                "{source}: Eurostat flags {kind} in some counts of {places}.",
                source=source,
                kind=kind,
                places=listing((f"{place} ({spans(when)})" for place, when in places.items()), _NAMED_PLACES),
            )


def _sdmx_file(grid: Grid) -> tuple[Sheet, pd.DataFrame] | None:
    """One value to a row. The dimensions have lower-case headings, and a label may follow a code."""
    header = grid.row_with("geo(:.*)?", "TIME_PERIOD(:.*)?", "OBS_VALUE(:.*)?")
    if header is None:
        return None
    sheet = sheet_at(grid, header)
    written = [text.partition(":")[0] for text in sheet.written]
    lower = [text.lower() for text in written]
    time, value = lower.index("time_period"), lower.index("obs_value")
    # A column of labels may differ from that of its codes only by a capital: sex, Sex.
    coded = {j for j, text in enumerate(written) if re.fullmatch("[a-z][a-z_0-9]*", text)} - {time, value}
    coded |= {lower.index(name) for name in _KNOWN if name in lower and name not in written}
    dimensions = [j for j in sorted(coded) if lower[j] not in _ABOUT_THE_FILE]
    written = [lower[j] if j in dimensions else text for j, text in enumerate(written)]
    sheet = sheet.converted([*dimensions, time], lambda cell: plain(cell).partition(":")[0].strip())
    title = " ".join(map(plain, sheet.body[0]))
    sheet = replace(sheet, written=written, title=title, categories=frozenset(dimensions))
    flagged = pd.DataFrame({"row": sheet.row_numbers, "year": sheet.texts(time), "flags": ""})
    if "obs_flag" in lower:
        flagged["flags"] = distinct_map(sheet.texts(lower.index("obs_flag")), lambda text: text.split(":")[0])
    has_flags = (flagged["flags"] != "") & ~np.isin(sheet.texts(value), ["", ":"])
    return sheet.headed({time: "year", value: "value"}), flagged[has_flags]


def _what_is_counted(sheet: Sheet, dimensions: dict[str, int]) -> str | None:
    """Births and deaths come in the same layout, so the data set's name decides if it is there."""
    if "indic_de" in dimensions:
        return None
    if named := re.search(r"demo_[a-z0-9_]+", f"{sheet.title} {sheet.source}".lower()):
        for counts, pattern in _DATA_SETS.items():
            if re.match(pattern, named[0]):
                return counts
        raise InputError(
            "{source} is Eurostat's {data_set}, which geofert does not know as births or people. "
            "Give demo_r_births or demo_r_fagec3, with demo_r_pjangrp3.",
            source=sheet.source,
            data_set=named[0],
        )
    counts = "people" if "sex" in dimensions else "births"
    what = Message("people on 1 January") if counts == "people" else Message("live births")
    says_so = re.search("birth" if counts == "births" else "pop|wom[ae]n|female|pjan", sheet.source.lower())
    message = Message(
        "{source} does not name its data set. Its numbers are taken to be {what}.",
        source=sheet.source,
        what=what,
    )
    (journal.note if says_so else journal.warn)(message)
    return counts


def _with_dimension(sheet: Sheet, dimension: str, j: int) -> Sheet:
    if dimension == "geo":
        if any(not re.fullmatch("[A-Z0-9_]+", code) for code in set(sheet.texts(j))):
            raise InputError(
                "{source} has something other than NUTS codes under geo. Download it with codes.",
                source=sheet.source,
            )
        return sheet.headed({j: "code"})
    sheet.body[:, j] = distinct_map(sheet.texts(j), lambda code: code.upper().rstrip("."))
    values = sheet.texts(j)
    distinct = set(values)
    if dimension == "sex":
        return _relabelled(sheet, j, "sex", {sex: _SEXES.get(sex, sex) for sex in distinct})
    if dimension == "indic_de":
        return _relabelled(sheet, j, "measure", _INDICATORS)
    if dimension == "age":
        # Not every country divides its oldest group.
        repeats = {"Y85-89", "Y_GE90"} if "Y_GE85" in distinct else set()
        return _relabelled(sheet, j, "age", {age: _age(age) for age in distinct - repeats})
    wanted = {"unit": _PERSONS, "freq": ["A"]}.get(dimension, ["TOTAL", "T"])
    about = {"source": sheet.source, "dimension": dimension}
    if len(distinct) == 1 and dimension not in ("unit", "freq"):
        journal.note("{source}: its {dimension} is {value}.", **about, value=values[0])
        return sheet
    if not distinct & set(wanted):
        raise InputError(
            "{source}: its {dimension} is {values}, and geofert needs {wanted}. "
            "Download the yearly counts of everyone.",
            **about,
            values=listing(sorted(distinct)),
            wanted=wanted[0],
        )
    if others := sorted(distinct - set(wanted)):
        journal.note(
            "{source}: left out the rows whose {dimension} is {values}.", **about, values=listing(others)
        )
    return sheet.where(np.isin(values, wanted))


def _relabelled(sheet: Sheet, j: int, heading: str, labels: dict[str, str]) -> Sheet:
    """Only the rows with one of these codes, under their labels."""
    sheet = sheet.where(np.isin(sheet.texts(j), list(labels)))
    sheet.body[:, j] = distinct_map(sheet.texts(j), labels.get)
    return sheet.headed({j: heading})


def _age(code: str) -> str:
    """Y15-19, Y_LT5, Y_GE85 or Y15, in words."""
    for pattern, label in _AGES.items():
        if match := re.fullmatch(pattern, code):
            return match.expand(label)
    return code


def _tier(code: str) -> str:
    return _TIERS[0] if _GROUPS.fullmatch(code) else _TIERS[min(max(len(code) - 1, 1), 4)]
