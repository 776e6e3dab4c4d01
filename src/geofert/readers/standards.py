"""A user's standard fertility schedule, and a national path for projections."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from geofert import journal
from geofert.columns import AgeGroup, age_widths
from geofert.errors import InputError
from geofert.readers.grid import code_text, plain, read_grids
from geofert.readers.header import split_sheet
from geofert.readers.inputs import record_checksum
from geofert.readers.labels import meaning, simplify
from geofert.readers.locations import readable_name
from geofert.readers.numbers import Cells, decimal_mark, to_numbers
from geofert.readers.roles import key_rank
from geofert.readers.sheet import Sheet

_PLAUSIBLE_TFR = (0.2, 13.0)  # the Hutterites reach 12.4
_RATE_WORDS = ("asfr", "rate", "standard", "出生率")


def _age(label: object) -> AgeGroup | int | None:
    text = simplify(label)
    for word in _RATE_WORDS:
        text = text.replace(word, " ")
    found = meaning(text.strip())
    return found.age if found and isinstance(found.age, AgeGroup | int) else None


def _is_age_heading(text: str) -> bool:
    return simplify(text).startswith(("age", "年齢", "母の年齢")) and _age(text) is None


def _numbers(sheet: Sheet, positions: list[int]) -> np.ndarray:
    columns = [
        Cells(sheet.source, sheet.headings[j][-1], sheet.body[:, j], sheet.row_numbers, False)
        for j in positions
    ]
    mark = decimal_mark(columns)
    dashes = np.vectorize(lambda cell: plain(cell) == "-")(sheet.body[:, positions])
    return np.where(dashes, 0.0, np.column_stack([to_numbers(column, mark) for column in columns]))


def _sheet(path: Path, is_key: Callable[[str], bool], layout: str) -> Sheet:
    grid = read_grids(path)[0]
    record_checksum(path)
    sheet = split_sheet(grid, is_key, {})
    if not sheet:
        raise InputError(f"{readable_name(path)} has no header that geofert recognises. {layout}")
    return sheet


def read_standard(path: Path) -> pd.DataFrame:
    """Rates per woman with age labels as columns, and a row for each ``year`` or ``region``, or just one."""
    layout = "Give it the columns age and rate, or one column for each age group (15-19, 20-24, ...)."
    sheet = _sheet(path, lambda text: _is_age_heading(text) or isinstance(_age(text), AgeGroup), layout)
    headings = [labels[-1] if labels else "" for labels in sheet.headings]
    role, key = next(
        (
            (role, j)
            for role in ("year", "region", "code")
            for j, text in enumerate(headings)
            if key_rank(role, text) is not None
        ),
        (None, None),
    )
    rows = [code_text(cell) for cell in sheet.body[:, key]] if key is not None else [""] * len(sheet.body)
    wide = {j: age for j, age in enumerate(map(_age, headings)) if age is not None}
    if wide:
        entries = pd.DataFrame({"row": np.repeat(rows, len(wide)), "age": list(wide.values()) * len(rows)})
        entries["rate"] = _numbers(sheet, list(wide)).ravel()
    else:
        ages = next(j for j, text in enumerate(headings) if _is_age_heading(text))
        others = [j for j, text in enumerate(headings) if text and j not in (ages, key)]
        rates = [j for j in others if any(word in simplify(headings[j]) for word in _RATE_WORDS)] or others
        if len(rates) != 1:
            raise InputError(
                f"{readable_name(path)}: geofert cannot tell which column holds the rates. {layout}"
            )
        entries = pd.DataFrame(
            {"row": rows, "age": [_age(cell) for cell in sheet.body[:, ages]]}, dtype=object
        )
        entries = entries.assign(rate=_numbers(sheet, rates)[:, 0]).dropna(subset="age")
    if entries.empty or entries.duplicated(["row", "age"]).any() or entries["rate"].isna().any():
        raise InputError(
            f"{readable_name(path)} must give exactly one rate for each age group "
            f"(and year or region). {layout}"
        )
    standard = _per_woman(_five_year_rates(entries, readable_name(path)), readable_name(path))
    if role == "year" and standard.index.str.fullmatch(r"\d{4}年?").all():
        return standard.set_axis(pd.Index(standard.index.str[:4].astype(int), name="year"))
    return standard.rename_axis("region" if role else None)


def _five_year_rates(entries: pd.DataFrame, source: str) -> pd.DataFrame:
    width = 5 if all(age % 5 == 0 for age in entries["age"] if isinstance(age, int)) else 1
    groups = [AgeGroup(age, age + width - 1) if isinstance(age, int) else age for age in entries["age"]]
    widths = age_widths(group.label for group in groups)
    entries = entries.assign(
        first=[group.first // 5 * 5 for group in groups], width=widths, births=entries["rate"] * widths
    )
    sums = entries.groupby(["row", "first"])[["births", "width"]].sum().unstack()
    if not (sums["width"] == 5).all(axis=None) or (np.diff(sums["width"].columns) != 5).any():
        raise InputError(
            f"{source}: its ages do not make up consecutive five-year groups. Add the missing ones."
        )
    return (
        (sums["births"] / 5)
        .rename(columns=lambda first: AgeGroup(first, first + 4).label)
        .rename_axis(columns=None)
    )


def _per_woman(rates: pd.DataFrame, source: str) -> pd.DataFrame:
    tfr = 5 * rates.sum(axis=1)
    for unit in (1, 1000):
        if (tfr / unit).between(*_PLAUSIBLE_TFR).all():
            if unit == 1000:
                journal.note(f"{source}: read the rates as births per 1,000 women.")
            return rates / unit
    raise InputError(
        f"{source}: its rates imply a TFR of {tfr.max():g}. Give births per woman, or per 1,000 women, "
        "per year."
    )


def read_path(path: Path) -> pd.DataFrame:
    """A national path: ``year``, with any of ``tfr``, ``population`` and ``births``."""
    layout = "Give it the columns year and tfr, population or births."
    sheet = _sheet(path, lambda text: key_rank("year", text) is not None, layout)
    found = {}
    for j, labels in enumerate(sheet.headings):
        if not labels:
            continue
        of_column = meaning(labels[-1])
        if key_rank("year", labels[-1]) is not None:
            found["year"] = j
        elif of_column and of_column.measure in ("tfr", "population", "births"):
            found[of_column.measure] = j
    columns = {}
    for name, j in found.items():
        cells = Cells(sheet.source, name, sheet.body[:, j], sheet.row_numbers, name != "tfr")
        columns[name] = to_numbers(cells, decimal_mark([cells]))
    path_by_year = pd.DataFrame(columns).set_index("year").sort_index()
    if path_by_year.columns.empty or not path_by_year.index.is_unique or path_by_year.index.hasnans:
        raise InputError(f"{readable_name(path)} must have one row per year. {layout}")
    return path_by_year.set_axis(path_by_year.index.astype(int))
