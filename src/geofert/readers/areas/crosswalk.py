"""A user's table of code changes."""

import re
from pathlib import Path

from geofert.japan.codes import five_digit_codes
from geofert.messages import InputError, listing
from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import code_text, read_grids
from geofert.readers.files.locations import readable_name
from geofert.readers.sheets.header import split_sheet

# merge_id_muni and id_muniYYYY are the headings of Kondo's municipality converter.
_OLD = re.compile(r"(old|from)( ?code)?|code (old|from)|旧.*コード|merge id muni")
_NEW = re.compile(r"(new|to)( ?code)?|code (new|to)|新.*コード|id muni\d{4}")


def read_crosswalk(path: Path, japan: bool, encoding: str | None) -> dict[str, str]:
    """The new code of each old one. An area that was split cannot be shared out, and is refused."""
    sheet = split_sheet(read_grids(path, encoding)[0], lambda text: bool(_OLD.fullmatch(simplify(text))), {})
    headings = [simplify(" ".join(labels)) for labels in sheet.headings] if sheet else []
    old, new = ([j for j, text in enumerate(headings) if pattern.fullmatch(text)] for pattern in (_OLD, _NEW))
    if not sheet or not new:
        raise InputError(
            "{file} is no crosswalk. Give it the columns old_code and new_code.", file=readable_name(path)
        )
    columns = [
        [code_text(cell) for cell in sheet.body[:, j]] for j in (old[0], max(new, key=headings.__getitem__))
    ]
    if japan:
        columns = [
            list(map(five_digit_codes(column, readable_name(path)).__getitem__, column)) for column in columns
        ]
    pairs = {pair for pair in zip(*columns, strict=True) if all(pair)}
    changes = dict(pairs)
    if not changes:
        raise InputError(
            "{file} has no row with both an old and a new code. Fill them in.", file=readable_name(path)
        )
    split = sorted({code for code, target in pairs if changes[code] != target})
    if split:
        raise InputError(
            "{file}: {split} lead to more than one new code, and counts cannot be divided. "
            "Keep one row for each old code.",
            file=readable_name(path),
            split=listing(split),
        )
    return changes
