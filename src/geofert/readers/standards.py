"""A user's standard fertility schedule, and a national path for projections."""

import re
from collections.abc import Callable, Iterable
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, joined, journal, listing
from geofert.readers.cells.labels import meaning, simplify
from geofert.readers.cells.numbers import decimal_mark, to_numbers
from geofert.readers.files.grid import code_text, plain, read_grids
from geofert.readers.files.locations import readable_name
from geofert.readers.inputs import record_checksum
from geofert.readers.sheets.measures import age_in_words
from geofert.readers.sheets.roles import key_rank
from geofert.readers.sheets.sheet import Sheet, split_sheet
from geofert.table.columns import AgeGroup, age_widths

_PLAUSIBLE_TFR = (0.2, 13.0)  # the Hutterites reach 12.4
_RATE_WORDS = ("asfr", "rate", "standard", "出生率")
_MOTHERS_AGE = re.compile(r"(?<![\d.,])[1-5]\d(?![\d.,])")
_UNIT = r"(?: ?(?:years?|yrs?)(?: old| of age)?)?"
_OPEN_GROUPS = [
    (rf"(?:under|below|less than|younger than|<|y lt) ?(\d\d){_UNIT}", lambda age: AgeGroup(0, age - 1)),
    (rf"(\d\d){_UNIT} (?:and|or|&) (?:under|below|less|younger){_UNIT}", lambda age: AgeGroup(0, age)),
    (r"(?:<=|≤|up to) ?(\d\d)", lambda age: AgeGroup(0, age)),
    (rf"(\d\d){_UNIT} (?:and|or|&) (?:over|above|more|older|up){_UNIT}", lambda age: AgeGroup(age, None)),
    (rf"(?:>=|≥|y ge) ?(\d\d){_UNIT}", lambda age: AgeGroup(age, None)),
]


def _age(label: object) -> AgeGroup | int | None:
    text = simplify(label)
    for word in _RATE_WORDS:
        text = text.replace(word, " ")
    text = re.sub(r"^(?:aged?|mothers?|women| )+|^y(?=\d)", "", text).strip()
    for pattern, group in _OPEN_GROUPS:
        if match := re.fullmatch(pattern, text):
            return group(int(match[1]))
    found = meaning(text)
    return found.age if found and isinstance(found.age, AgeGroup | int) else None


def _is_age_heading(text: str) -> bool:
    simple = simplify(text)
    names_age = re.match(r"(?:mother['’]?s?['’]? |maternal )?age|年齢|母の年齢", simple)
    names_rate = re.search("rate|asfr|出生率", simple)
    return bool(names_age) and not names_rate and _age(text) is None


def _require_understood(labels: Iterable[object], source: str) -> None:
    """An age group that was passed over would shorten the schedule unseen."""
    texts = dict.fromkeys(map(plain, labels))
    strange = [repr(text) for text in texts if _MOTHERS_AGE.search(text) and _age(text) is None]
    if strange:
        raise InputError(
            "{source}: geofert cannot read the ages {ages}. Write them like 20-24, Under 20 or 40 and over.",
            source=source,
            ages=listing(strange),
        )


def _numbers(sheet: Sheet, positions: list[int]) -> np.ndarray:
    columns = [sheet.cells(j, sheet.headings[j][-1], is_count=False) for j in positions]
    mark = decimal_mark(columns)
    dashes = np.vectorize(lambda cell: plain(cell) == "-")(sheet.body[:, positions])
    return np.where(dashes, 0.0, np.column_stack([to_numbers(column, mark) for column in columns]))


def _sheet(path: Path, is_key: Callable[[str], bool], remedy: Message) -> Sheet:
    grid = read_grids(path)[0]
    record_checksum(path)
    sheet = split_sheet(grid, is_key, {})
    if not sheet:
        problem = Message("{file} has no header that geofert recognises.", file=readable_name(path))
        raise InputError(joined([problem, remedy]))
    return sheet


def read_standard(path: Path) -> pd.DataFrame:
    """Rates per woman with age labels as columns, and a row for each ``year`` or ``region``, or just one."""
    file = readable_name(path)
    remedy = Message(
        "Give it the columns age and rate, or one column for each age group (15-19, 20-24, ...)."
    )
    sheet = _sheet(path, lambda text: _is_age_heading(text) or isinstance(_age(text), AgeGroup), remedy)
    headings = sheet.lowest_headings
    candidates = product(("year", "region", "code"), range(len(headings)))
    keys = [(role, j) for role, j in candidates if key_rank(role, headings[j]) is not None]
    role, key = keys[0] if keys else (None, None)
    rows = [code_text(cell) for cell in sheet.body[:, key]] if key is not None else [""] * len(sheet.body)
    wide = {j: age for j, age in enumerate(map(_age, headings)) if age is not None}
    if wide:
        _require_understood(headings, file)
        entries = pd.DataFrame({"row": np.repeat(rows, len(wide)), "age": list(wide.values()) * len(rows)})
        entries["rate"] = _numbers(sheet, list(wide)).ravel()
    else:
        ages = next(j for j, text in enumerate(headings) if _is_age_heading(text))
        others = [j for j, text in enumerate(headings) if text and j not in (ages, key)]
        rates = [j for j in others if any(word in simplify(headings[j]) for word in _RATE_WORDS)] or others
        if len(rates) != 1:
            problem = Message("{file}: geofert cannot tell which column holds the rates.", file=file)
            raise InputError(joined([problem, remedy]))
        entries = pd.DataFrame({"row": rows, "age": list(map(_age, sheet.body[:, ages]))}, dtype=object)
        entries["rate"] = _numbers(sheet, rates)[:, 0]
        _require_understood(sheet.body[entries["rate"].notna().to_numpy(), ages], file)
        entries = entries.dropna(subset="age")
    if entries.empty or entries.duplicated(["row", "age"]).any() or entries["rate"].isna().any():
        problem = Message(
            "{file} must give exactly one rate for each age group (and year or region).", file=file
        )
        raise InputError(joined([problem, remedy]))
    standard = _per_woman(_by_age_group(entries, file), file)
    if role == "year" and standard.index.str.fullmatch(r"\d{4}年?").all():
        return standard.set_axis(pd.Index(standard.index.str[:4].astype(int), name="year"))
    return standard.rename_axis("region" if role else None)


def _closed(age: AgeGroup | int, width: int, source: str) -> AgeGroup:
    """An open group is as wide as the others, since agencies divide its births by those women."""
    if isinstance(age, int):
        return AgeGroup(age, age + width - 1)
    if age.last is None:
        closed = AgeGroup(age.first, age.first + width - 1)
        is_usual = age.first >= 40
    elif age.first == 0:
        closed = AgeGroup(age.last - width + 1, age.last)
        is_usual = age.last < 20 and (age.last + 1) % width == 0
    else:
        return age
    if not is_usual:
        raise InputError(
            "{source}: geofert cannot tell which women the rate for '{group}' is of. "
            "Write that group with its first and last age, like 35-44.",
            source=source,
            group=age_in_words(age),
        )
    journal.note(
        "{source}: read '{group}' as ages {first}-{last}.",
        source=source,
        group=age_in_words(age),
        **closed._asdict(),
    )
    return closed


def _by_age_group(entries: pd.DataFrame, source: str) -> pd.DataFrame:
    """A column for each five-year group or, if the file's groups do not fit into those, for each of them."""
    width = 5 if all(age % 5 == 0 for age in entries["age"] if isinstance(age, int)) else 1
    groups = [_closed(age, width, source) for age in entries["age"]]
    in_order = sorted(set(groups))
    for younger, older in pairwise(in_order):
        if younger.last != older.first - 1:
            raise InputError(
                "{source}: its ages {younger} and {older} overlap or leave a gap. "
                "Give consecutive groups, with each age once.",
                source=source,
                younger=younger.label,
                older=older.label,
            )
    entries = entries.assign(label=[group.label for group in groups])
    rates = entries.groupby(["row", "label"])["rate"].sum().unstack()[[group.label for group in in_order]]
    if entries.duplicated(["row", "label"]).any() or rates.isna().any(axis=None):
        raise InputError(
            "{source} must give one rate for each age group in every year or region.", source=source
        )
    rates = rates.rename_axis(columns=None)
    if any(group.first // 5 != (group.last or 0) // 5 for group in in_order):
        return rates

    widths = pd.Series(age_widths(rates.columns), rates.columns)
    five_years = [AgeGroup(group.first // 5 * 5, group.first // 5 * 5 + 4).label for group in in_order]
    if (widths.groupby(five_years).sum() != 5).any():
        raise InputError(
            "{source}: its ages do not make up consecutive five-year groups. Add the missing ones.",
            source=source,
        )
    return (rates * widths).T.groupby(five_years, sort=False).sum().T / 5


def _per_woman(rates: pd.DataFrame, source: str) -> pd.DataFrame:
    tfr = rates @ age_widths(rates.columns)
    for unit in (1, 1000):
        if (tfr / unit).between(*_PLAUSIBLE_TFR).all():
            if unit == 1000:
                journal.note("{source}: read the rates as births per 1,000 women.", source=source)
            return rates / unit
    raise InputError(
        "{source}: its rates imply a TFR of {tfr:g}. Give births per woman, or per 1,000 women, per year.",
        source=source,
        tfr=tfr.max(),
    )


def read_path(path: Path) -> pd.DataFrame:
    """A national path: ``year``, with any of ``tfr``, ``population`` and ``births``."""
    remedy = Message("Give it the columns year and tfr, population or births.")
    sheet = _sheet(path, lambda text: key_rank("year", text) is not None, remedy)
    found = {}
    for j, heading in enumerate(sheet.lowest_headings):
        of_column = meaning(heading)
        if key_rank("year", heading) is not None:
            found["year"] = j
        elif of_column and of_column.measure in ("tfr", "population", "births"):
            found[of_column.measure] = j
    columns = {}
    for name, j in found.items():
        cells = sheet.cells(j, name, is_count=name != "tfr")
        columns[name] = to_numbers(cells, decimal_mark([cells]))
    path_by_year = pd.DataFrame(columns).set_index("year").sort_index()
    if path_by_year.columns.empty or not path_by_year.index.is_unique or path_by_year.index.hasnans:
        problem = Message("{file} must have one row per year.", file=readable_name(path))
        raise InputError(joined([problem, remedy]))
    return path_by_year.set_axis(path_by_year.index.astype(int))
