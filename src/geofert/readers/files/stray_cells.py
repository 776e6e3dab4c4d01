"""An xlsx workbook without the empty space between its tables and their stray cells.

calamine holds a sheet as a full rectangle, so one space typed in Excel's last row or column costs gigabytes.
Such a sheet is closed up before calamine sees it. No cell that holds anything is dropped.
"""

import io
import re
import zipfile
from pathlib import PurePosixPath
from xml.etree import ElementTree

from geofert.readers.files import limits

_SMALL_SHEET = 500_000  # cells; such a rectangle costs little, however empty
_BYTES_PER_CELL = 10  # of XML; a cell that is there takes over twice as many
_WIDEST_GAP = 100  # empty columns; a table's own columns keep their positions

_CORNER = re.compile(rb'<(?:\w+:)?dimension ref="\w+:([A-Z]+)(\d+)"')
_FAR_CELL = re.compile(rb' r="(?:[A-Z]{3}\d|[A-Z]{1,2}\d{6})')
# The groups are the tag's start, the column, the row, the tag's other attributes, and a slash if it is empty.
_CELL = re.compile(rb'(<(?:\w+:)?c\b[^>]*? r=")([A-Z]+)(\d+)("[^>]*?)(/?)>')


def closed_up(name: str, content: bytes) -> tuple[bytes, dict[str, list[int]]]:
    """The workbook, and for each sheet that was closed up the numbers that its rows had."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.require_small_unpacked(name, sum(member.file_size for member in archive.infolist()))
        sparse = [member.filename for member in archive.infolist() if _is_sparse(archive, member)]
        if not sparse:
            return content, {}
        sheets = _sheet_names(archive)
        numbers = {}
        rewritten = io.BytesIO()
        with zipfile.ZipFile(rewritten, "w") as copy:
            for member in archive.namelist():
                xml = archive.read(member)
                if member in sparse and (sheet := sheets.get(PurePosixPath(member).name)):
                    xml, numbers[sheet] = _closed_sheet(name, xml)
                copy.writestr(member, xml)
    return rewritten.getvalue(), numbers


def _is_sparse(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bool:
    if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member.filename):
        return False
    with archive.open(member) as sheet:
        start = sheet.read(4096)
        corner = _CORNER.search(start)
        if not corner:  # some programs do not state it
            return bool(_FAR_CELL.search(start + sheet.read()))
    cells = _column_number(corner[1]) * int(corner[2])
    return cells > max(_SMALL_SHEET, member.file_size / _BYTES_PER_CELL)


def _sheet_names(archive: zipfile.ZipFile) -> dict[str, str]:
    """Each sheet's name, by the name of its file."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    files = {link.attrib["Id"]: PurePosixPath(link.attrib["Target"]).name for link in links}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return {
        files[link]: sheet.attrib["name"]
        for sheet in sheets
        for key, link in sheet.items()
        if key.endswith("}id")
    }


def _closed_sheet(name: str, xml: bytes) -> tuple[bytes, list[int]]:
    old_columns, old_rows = set(), set()
    for cell in _CELL.finditer(xml):
        if not cell[5]:
            old_columns.add(cell[2])
            old_rows.add(cell[3])
    rows = {old: b"%d" % new for new, old in enumerate(sorted(old_rows, key=int), 1)}
    columns, width, previous = {}, 0, 0
    for old in sorted(old_columns, key=_column_number):
        step = _column_number(old) - previous
        width += step if step <= _WIDEST_GAP else 2  # one empty column still sets it apart
        columns[old], previous = _column_letters(width), previous + step
    limits.require_within(name, width * len(rows), limits.MAX_CELLS, "cells")

    def moved(cell: re.Match[bytes]) -> bytes:
        return b"" if cell[5] else cell[1] + columns[cell[2]] + rows[cell[3]] + cell[4] + b">"

    xml = re.sub(rb"<(?:\w+:)?dimension [^>]*/>", b"", xml, count=1)
    return _CELL.sub(moved, xml), list(map(int, rows))


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[::-1]))


def _column_letters(number: int) -> bytes:
    higher, last = divmod(number - 1, 26)
    return (_column_letters(higher) if higher else b"") + bytes([65 + last])
