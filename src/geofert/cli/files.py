"""What a command reads and writes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import typer

from geofert.cli import terminal
from geofert.cli.options import Given, Group, MapChoices, Writing, option
from geofert.messages import InputError, OutputError, require_choice

Frame = Any  # a DataFrame, which cannot be named here without importing pandas
Tables = Annotated[
    list[Path] | None,
    typer.Argument(help="Workbooks, CSV or Parquet files, in any order.", metavar="TABLE..."),
]
Results = Annotated[Path, typer.Argument(help="A GeoPackage that geofert wrote.", metavar="RESULTS.gpkg")]


@dataclass
class Input:
    """The tables, how to read them, and which areas to keep once all have been fitted."""

    reading: Annotated[Given, Group("reading")]
    selecting: Annotated[Given, Group("selecting")]
    tables: Tables = None

    @property
    def paths(self) -> list[Path]:
        others = [self.reading.get(name) for name in ("boundaries", "crosswalk", "layout")]
        return [*(self.tables or []), *filter(None, others)]

    @property
    def fits_selected(self) -> bool:
        return bool(self.selecting.get("fit_selected"))

    def read(self, *, on_map: bool = True, **instead: Any) -> Frame:
        """Births and women side by side, for the areas to fit."""
        from geofert.workflow.reading import side_by_side

        terminal.progress("Reading")
        return self._to_fit(side_by_side(*self._arguments(instead), on_map))

    def read_censuses(self, *, need_map: bool, **instead: Any) -> tuple[Frame, Frame | None]:
        """People and births at their own dates, for the areas to fit."""
        from geofert.workflow.reading import at_own_dates

        terminal.progress("Reading")
        people, births = at_own_dates(*self._arguments(instead), need_map)
        return self._to_fit(people), births

    def _arguments(self, instead: Given) -> tuple[list[Path], Path | None, Any]:
        from geofert.readers.options import ReadOptions
        from geofert.workflow.selecting import prefecture_codes

        prefectures = self.selecting.get("prefectures", ())
        prefecture_codes(prefectures)  # refuses a misspelt name before the work
        chosen = {"prefectures" if self.fits_selected else "focus": prefectures}
        options = ReadOptions.among(self.reading | chosen | instead)
        return self.tables or [], self.reading.get("boundaries"), options

    def _to_fit(self, frame: Frame) -> Frame:
        kept = self.keep(frame)  # refuses an unknown town before the work
        return kept if self.fits_selected else frame

    def keep(self, frame: Frame) -> Frame:
        """The rows that were asked for."""
        from geofert.workflow.selecting import select

        return select(frame, self.selecting.get("prefectures", ()), self.selecting.get("areas", ()))


@dataclass(kw_only=True)
class AnchoredInput(Input):
    """Input that may come with an anchor for the official basis."""

    anchoring: Annotated[Given, Group("anchoring")]

    @property
    def paths(self) -> list[Path]:
        return [*super().paths, *filter(None, [self.anchoring.get("source")])]

    def read(self, *, on_map: bool = True, **instead: Any) -> Frame:
        from geofert.analyses.rates.anchor import anchor

        if self.anchoring and "source" not in self.anchoring:
            raise InputError("--anchor-period needs the table that it is the period of. Add --anchor FILE.")
        frame = super().read(on_map=on_map, **instead)
        if not self.anchoring:
            return frame
        return anchor(frame, crosswalk=self.reading.get("crosswalk"), **self.anchoring)


@dataclass
class TidyInput(Input):
    """Input to which nothing is fitted."""

    selecting: Annotated[Given, Group("selecting", ("prefectures", "areas"))]

    @property
    def fits_selected(self) -> bool:
        return True


@dataclass
class Output:
    """A GeoPackage, a CSV file or a workbook."""

    output: Annotated[Path, option("The GeoPackage to write, or a .csv or .xlsx file.", "--output", "-o")]
    writing: Writing
    mapping: MapChoices = field(default_factory=dict)

    @property
    def is_table(self) -> bool:
        """Whether it is a CSV file or a workbook, neither of which needs shapes."""
        return self.output.suffix.lower() in (".csv", ".xlsx")

    def check(self, inputs: Iterable[Path] = ()) -> None:
        """Refuse before the work rather than after it."""
        from geofert.export.contents import CLASSES
        from geofert.export.geopackage.file import require_replaceable

        require_choice("kind of classes", self.mapping.get("classes", "data"), CLASSES)
        require_new(self.output, self.writing, inputs, ".gpkg", ".csv", ".xlsx")
        if not self.is_table:
            require_replaceable(self.output, self.writing.get("overwrite", False))

    def write(self, *frames: Frame, tables: bool = False) -> None:
        from geofert.workflow.writing import write

        terminal.progress("Writing")
        written = write(frames, self.output, **self.writing, **self.mapping)
        terminal.tell_findings(written.found, written.words, tables=tables)


def require_new(path: Path, writing: Given, inputs: Iterable[Path], *suffixes: str) -> None:
    """Refuse an output that cannot be written, or is an input."""
    from geofert.export.files import require_writable

    if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
        raise OutputError(
            "{path} is one of the inputs, which geofert never replaces. Choose another name.", path=path
        )
    require_writable(path, writing.get("overwrite", False), *suffixes)
