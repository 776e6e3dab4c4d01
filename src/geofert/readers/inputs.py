"""The user's tables and boundary files, each read on its own.

A table is opened as grids, made into sheets by a layout, and read into extracts.
"""

import hashlib
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import geopandas as gpd
import pandas as pd

from geofert.messages import InputError, Message, joined, journal, listing
from geofert.readers import account
from geofert.readers.areas.boundaries import Boundaries, has_foreign_codes, prepare_boundaries
from geofert.readers.areas.shape_files import holds_shapes, read_shapes
from geofert.readers.cells.labels import simplify
from geofert.readers.files.grid import Grid, plain, read_grids
from geofert.readers.files.locations import readable_name
from geofert.readers.layouts import TIDY, sheets_by_layout, tidy
from geofert.readers.layouts.drafting import draft
from geofert.readers.layouts.layout_file import Description, as_described, read_layout
from geofert.readers.layouts.tidy import without_own_additions
from geofert.readers.options import FilePath, ReadOptions
from geofert.readers.sheets.extracts import KEYS, Extract, as_stated, codes_of
from geofert.readers.sheets.general import read_extracts
from geofert.readers.sheets.pages import Replies
from geofert.readers.sheets.sheet import UnknownLayout
from geofert.table.columns import is_count, is_simulated

Source: TypeAlias = FilePath | pd.DataFrame

_FRAME = Message("the DataFrame")


_AHEAD = 2  # files; each waits in memory


def record_checksum(path: Path) -> None:
    """Note a file's SHA-256 for ``run_info``."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    known = journal.current().checksums
    name = readable_name(path)
    is_taken = known.get(name, digest) != digest
    known[f"{name} ({len(known) + 1})" if is_taken else name] = digest


def read_inputs(
    tables: Sequence[Source], boundaries: Source | None, options: ReadOptions
) -> tuple[list[Extract], Boundaries | None]:
    """The data of every source, and the user's own boundaries if there are any."""
    shaped: list[Source] = []
    shapeless: list[Source] = []
    for table in tables:
        (shaped if _has_shapes(table) else shapeless).append(table)
    reader = _Reader(options, _descriptions(shapeless, options))
    extracts = reader.tables(shapeless)
    layers = [reader.boundaries(table, extracts) for table in shaped]
    own = next(iter(layers), None) if boundaries is None else reader.boundaries(boundaries, extracts)
    for heading in options.names_by_heading():
        if not any(simplify(heading) in written for written in reader.headings):
            raise InputError(
                "No file has a column headed {heading!r}. Check the spelling in --column.", heading=heading
            )
    has_tables = bool(extracts)
    # Beside an agency's tables, its boundaries' own columns are about the shapes.
    is_from_agency = any(one.facts.credit for one in extracts)
    for layer in layers:
        if layer is own and is_from_agency:
            extracts += _lacking(reader, layer, extracts)
        else:
            extracts += reader.attributes(layer, are_needed=not has_tables or layer is not own)
    if own and not layers:
        extracts += _lacking(reader, own, extracts)
    reader.report_uncounted(extracts)
    if not extracts:
        raise InputError("Give at least one table, or boundaries whose columns hold births and women.")
    return extracts, own


def _has_shapes(source: Source) -> bool:
    if isinstance(source, pd.DataFrame):
        return isinstance(source, gpd.GeoDataFrame)
    return holds_shapes(Path(source))


def _name(source: Source) -> str:
    return _FRAME if isinstance(source, pd.DataFrame) else readable_name(source)


def _descriptions(tables: Sequence[Source], options: ReadOptions) -> list[Description]:
    if options.layout is None:
        return []
    descriptions = read_layout(options.layout)
    if isinstance(options.layout, str | PathLike):
        record_checksum(Path(options.layout))
    names = [_name(table) for table in tables]
    for description in descriptions:
        if not any(map(description.is_about, names)):
            raise InputError(
                "The layout describes {name}, which is not among the tables ({names}). "
                "Correct its name, or remove that part.",
                name=description.name,
                names=listing(names) or Message("there are none"),
            )
    return descriptions


@dataclass
class _Reader:
    options: ReadOptions
    descriptions: list[Description]
    headings: list[set[str]] = field(default_factory=list)  # of each file, to catch a misspelt --column
    uncounted: dict[str, list[str]] = field(default_factory=dict)  # the columns of each file without counts

    def report_uncounted(self, extracts: list[Extract]) -> None:
        """Beside births and women, such a file is of covariates. Otherwise it may be what is lacking."""
        is_complete = any(one.is_births for one in extracts) and any(one.has_women for one in extracts)
        for source, columns in self.uncounted.items():
            (journal.note if is_complete else journal.warn)(
                Message(
                    "{source} has no births, women or population that geofert recognises, only: {columns}. "
                    "If it should, name them with --column or --layout.",
                    source=source,
                    columns=listing(columns),
                )
            )

    def tables(self, sources: Sequence[Source]) -> list[Extract]:
        extracts = []
        replies = Replies[Source]()
        with closing(_opened_ahead(self._grids, sources)) as grids_by_source:
            for source, grids in zip(sources, grids_by_source, strict=True):
                if not isinstance(source, pd.DataFrame):
                    record_checksum(Path(source))
                if self.options.columns:
                    self.headings.append(_possible_headings(grids))
                if whole := replies.without_pages(source, grids):
                    extracts += self._table(source, whole)
        for source, grid in replies.joined():
            extracts += self._table(source, [grid])
        return extracts

    def _described(self, source: Source) -> list[Description]:
        return [one for one in self.descriptions if one.is_about(_name(source))] or [Description()]

    def _grids(self, source: Source) -> list[Grid]:
        if isinstance(source, pd.DataFrame):
            return [Grid.from_frame(_FRAME, source)]
        encoding = self._described(source)[0].encoding or self.options.encoding
        return without_own_additions(read_grids(Path(source), encoding), _name(source))

    def _table(self, source: Source, grids: list[Grid]) -> list[Extract]:
        its_own = self._described(source)
        try:
            found = [one for described in its_own for one in _read_sheets(grids, described, self.options)]
        except UnknownLayout as error:
            advice = Message("Or describe the table in a file for --layout. Check and complete this draft:")
            raise InputError(joined([error, advice, "", draft(_name(source), grids)], "\n")) from error
        if not any(is_count(column) or column == "tfr" for one in found for column in one.frame):
            self.uncounted[grids[0].source] = [column for column in found[0].frame if column not in KEYS]
        return found

    def boundaries(self, source: Source, extracts: list[Extract]) -> Boundaries:
        codes = codes_of(extracts)
        name: str
        if isinstance(source, pd.DataFrame):
            if not isinstance(source, gpd.GeoDataFrame):
                raise InputError("The boundaries have no geometry. Give a GeoDataFrame or a boundary file.")
            shapes, name = source, Message("the GeoDataFrame")
        else:
            shapes, name = read_shapes(Path(source), self.options, codes), readable_name(source)
            record_checksum(Path(source))
            journal.credit("Boundaries: {name}", name=name)
        self.headings.append(set(map(simplify, [*shapes.columns, *filter(None, shapes.index.names)])))
        if "simulated" in shapes:
            journal.current().simulated = is_simulated(shapes) and not codes
        return prepare_boundaries(shapes, name, self.options, codes, has_foreign_codes(extracts))

    def attributes(self, layer: Boundaries, *, are_needed: bool) -> list[Extract]:
        """A layer's own columns. It may have none, if it only serves as the boundaries."""
        grid = Grid.from_frame(layer.source, layer.attributes)
        try:
            return _read_sheets([grid], Description(), self.options)
        except UnknownLayout:
            if are_needed:
                raise
            return []


def _possible_headings(grids: list[Grid]) -> set[str]:
    cells = {text for grid in grids for row in grid.top for text in row}
    # Eurostat's bulk files head several columns in one cell.
    parts = {part for text in cells if "\\" in text for part in text.replace("\\", ",").split(",")}
    return set(map(simplify, cells | parts))


def _lacking(reader: _Reader, layer: Boundaries, extracts: list[Extract]) -> list[Extract]:
    """The boundary file's own columns, where the tables lack births or women."""
    given = {name for extract in extracts for name in extract.frame}
    if {"births", "tfr"} & given and any(name.startswith("women_") for name in given):
        return []
    found = []
    for extract in reader.attributes(layer, are_needed=False):
        frame = extract.frame.drop(columns=list(given - set(KEYS)), errors="ignore")
        if any(map(is_count, frame)):
            journal.note("{source}: read data from the boundary file's own columns.", source=layer.source)
            found.append(replace(extract, frame=frame))
    return found


def _read_sheets(grids: list[Grid], description: Description, options: ReadOptions) -> list[Extract]:
    """Everything that geofert can use. The user's word stands above a layout's."""
    grids = _chosen_sheets(grids, description)
    names = options.names_by_heading() | dict(description.names)
    options = replace(options, decimal=description.decimal or options.decimal)
    if description.header_row is not None:
        named = [*description.names, *description.code, *description.keep]
        found = [(TIDY, tidy.under_row(grid, description.header_row, named)) for grid in grids]
    else:
        found = sheets_by_layout(grids, names | dict.fromkeys(description.code, "code"))
    extracts = []
    for layout, sheet in found:
        its_extracts = as_stated(read_extracts(as_described(sheet, description, names), options))
        account.record(map(_as_read, its_extracts))
        extracts += its_extracts
        if its_extracts and grids[0].is_file:
            journal.note("{source}: read as {layout}.", source=sheet.source, layout=layout.name)
    if not extracts:
        problem = Message(
            "{source} has no column of {what} that geofert recognises; it starts with {cells}. "
            "Head the columns code, births, women_15_19 and so on, or map yours with --column NAME=HEADING.",
            source=grids[0].source,
            what=Message("births, women or population") if found else Message("area codes or names"),
            cells=listing(filter(None, (text[:30] for text in grids[0].top[0])), 6),
        )
        raise UnknownLayout(problem)
    for grid in grids:
        if all(extract.source != grid.source for extract in extracts):
            reason = "sheets without a table that is needed"
            account.record([account.Line(grid.source, None, "", account.NOT_READ, reason, 0)])
            if not any(layout.choose for layout, _ in found):
                journal.note("{source} holds no table of areas and is left out.", source=grid.source)
    return extracts


def _as_read(extract: Extract) -> account.Line:
    amounts = extract.amounts
    amount = None if amounts is None else float(amounts.sum())
    return account.Line(
        extract.source, extract.year, extract.measure, account.READ, "all rows", len(extract.frame), amount
    )


def _chosen_sheets(grids: list[Grid], description: Description) -> list[Grid]:
    if not description.sheets:
        return grids
    # The files in a zip are its sheets.
    by_name = {plain(grid.sheet or grid.source.rpartition("/")[2]).casefold(): grid for grid in grids}
    for name in description.sheets:
        if name.casefold() not in by_name:
            held = listing((grid.sheet or grid.source for grid in grids), 20)
            raise InputError(
                "The layout names a sheet {name!r}, but there are only: {sheets}.", name=name, sheets=held
            )
    return [by_name[name.casefold()] for name in description.sheets]


def _opened_ahead(load: Callable[[Source], list[Grid]], sources: Sequence[Source]) -> Generator[list[Grid]]:
    """Like ``map``, but the next files are opened while the present one is being understood.

    ``load`` runs in other threads, where no journal is recording. Threads suffice, because calamine lets go
    of the interpreter while it parses a workbook.
    """
    if len(sources) < 2:
        yield from map(load, sources)
        return
    with ThreadPoolExecutor(_AHEAD) as threads:
        waiting: deque[Future[list[Grid]]] = deque()
        for source in sources:
            waiting.append(threads.submit(load, source))
            if len(waiting) > _AHEAD:
                yield waiting.popleft().result()
        yield from (opened.result() for opened in waiting)
