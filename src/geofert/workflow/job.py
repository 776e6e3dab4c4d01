"""A job: what a command was given, and the reading, analysing and writing that commands share."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from geofert import plugins
from geofert.analyses.declaration import Analysis, Arguments
from geofert.analyses.findings import journals_of
from geofert.analyses.inputs.groups import GROUPS
from geofert.analyses.inputs.neighbours import by_rule
from geofert.analyses.options import INPUT, MAPPING, NEIGHBOURS, WRITING, Option
from geofert.analyses.questions.groups import groups_asked_for, is_of_groups
from geofert.analyses.questions.verdicts import with_verdicts
from geofert.analyses.rates.anchor import ANCHORING, anchor
from geofert.export.contents import CLASSES, Contents
from geofert.export.files import require_writable
from geofert.export.geopackage.file import require_replaceable
from geofert.messages import (
    GeofertError,
    InputError,
    Journal,
    Message,
    ModelError,
    OutputError,
    require_choice,
)
from geofert.readers.options import ReadOptions
from geofert.spatial import Neighbourhood
from geofert.tracking import skipped
from geofert.workflow import writing
from geofert.workflow.layers import contents_of
from geofert.workflow.reading import at_own_dates, side_by_side
from geofert.workflow.selecting import prefecture_codes, select


@dataclass
class Job:
    """``values`` holds only the options that the user gave, so that every default is its function's own.

    ``preset`` has further arguments, by the name of the analysis. ``progress`` is told each stage, and
    ``tell`` is given the journals of the results, some closing lines, and whether to show long tables.
    """

    values: Mapping[Option, Any] = field(default_factory=dict)
    preset: Mapping[str, Arguments] = field(default_factory=dict)
    progress: Callable[[str], None] = lambda text: None
    tell: Callable[[Sequence[Journal], Sequence[str], bool], None] = lambda *_: None
    _neighbourhood: Neighbourhood | None = field(default=None, init=False)

    def given(self, options: Iterable[Option]) -> dict[str, Any]:
        """Those of these options that the user gave, by name."""
        return {one.name: self.values[one] for one in options if one in self.values}

    # Reading

    def read(self, *, on_map: bool = True, **instead: Any) -> pd.DataFrame:
        """Births and women side by side, for the areas to fit."""
        anchoring = self.given(ANCHORING)
        if anchoring and "source" not in anchoring:
            raise InputError("--anchor-period needs the table that it is the period of. Add --anchor FILE.")
        frame = self._to_fit(side_by_side(*self._sources(instead), on_map))
        return (
            anchor(frame, crosswalk=self.given(INPUT).get("crosswalk"), **anchoring) if anchoring else frame
        )

    def read_censuses(self, *, need_map: bool, **instead: Any) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """People and births at their own dates, for the areas to fit."""
        people, births = at_own_dates(*self._sources({"spread_unknown": True, **instead}), need_map)
        return self._to_fit(people), births

    def _sources(self, instead: Arguments) -> tuple[list[Path], Path | None, ReadOptions]:
        self.progress(Message("Reading"))
        given = self.given(INPUT)
        prefectures = given.pop("prefectures", ())
        prefecture_codes(prefectures)  # refuses a misspelt name before the work
        given["prefectures" if given.get("fit_selected") else "focus"] = prefectures
        return given.get("tables", []), given.get("boundaries"), ReadOptions.among({**given, **instead})

    def _to_fit(self, frame: pd.DataFrame) -> pd.DataFrame:
        kept = self.keep(frame)  # refuses an unknown town before the work
        return kept if self.given(INPUT).get("fit_selected") else frame

    def keep(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The rows that were asked for."""
        given = self.given(INPUT)
        return select(frame, given.get("prefectures", ()), given.get("areas", ()))

    # Analysing

    def arguments(self, analysis: Analysis, frame: pd.DataFrame) -> dict[str, Any]:
        """What to call an analysis with. All analyses of a job share one set of neighbours."""
        accepted = inspect.signature(analysis.function).parameters
        own = [one for one in analysis.options if one.name in accepted and one not in NEIGHBOURS]
        arguments = self.given(own) | dict(self.preset.get(analysis.name, {}))
        if "graph" in accepted and "graph" not in arguments:
            self._neighbourhood = self._neighbourhood or by_rule(frame, **self.given(NEIGHBOURS))
            arguments["graph"] = self._neighbourhood
        return arguments

    def analyse(self, frame: pd.DataFrame, names: Sequence[str] | None = None) -> pd.DataFrame:
        """Take in turn each analysis of ``run`` that the columns allow, or each of those named.

        One that cannot be fitted is left out with a warning, unless the user chose its method.
        """
        for analysis in plugins.analyses().values():
            if not analysis.is_in_run or (names is not None and analysis.name not in names):
                continue
            verdict = analysis.applies(frame, self.given(analysis.options))
            if isinstance(verdict, str):
                frame = skipped(frame, analysis.name, verdict, *analysis.promised)
            elif verdict:
                self.progress(analysis.progress)
                arguments = self.arguments(analysis, frame)
                try:
                    frame = (analysis.run_as or analysis)(frame, **arguments)
                except Exception as error:
                    frame = _left_out(frame, analysis, arguments, error)
        return frame

    # Writing

    @property
    def output(self) -> Path:
        (path,) = (value for option, value in self.values.items() if option.suffixes)
        return path

    @property
    def has_output(self) -> bool:
        return any(option.suffixes for option in self.values)

    @property
    def writes_maps(self) -> bool:
        """A CSV file or a workbook needs no shapes."""
        return self.output.suffix.lower() == ".gpkg"

    @property
    def overwrite(self) -> bool:
        return self.given(WRITING).get("overwrite", False)

    @property
    def lang(self) -> str | None:
        return self.given(WRITING).get("lang")

    def check_output(self) -> None:
        """Refuse before the work rather than after it."""
        require_choice("kind of classes", self.given(MAPPING).get("classes", "data"), CLASSES)
        for option in filter(lambda one: one.suffixes, self.values):
            self._require_new(self.output, *option.suffixes)
            if self.writes_maps:
                require_replaceable(self.output, self.overwrite)

    def beside_output(self, ending: str) -> Path:
        """A further file to write, named after the output."""
        path = self.output.with_name(self.output.stem + ending)
        self._require_new(path, path.suffix)
        return path

    def _require_new(self, path: Path, *suffixes: str) -> None:
        given = [value for option, value in self.values.items() if not option.suffixes]
        items = [item for value in given for item in (value if isinstance(value, list) else [value])]
        if path.exists() and any(
            isinstance(one, Path) and one.exists() and path.samefile(one) for one in items
        ):
            raise OutputError(
                "{path} is one of the inputs, which geofert never replaces. Choose another name.", path=path
            )
        require_writable(path, self.overwrite, *suffixes)

    def contents_of(self, *frames: pd.DataFrame) -> Contents:
        """The layers of these frames, to be drawn as the user chose."""
        return contents_of(*frames).drawn_with(**self.given(MAPPING))

    def write(self, *frames: pd.DataFrame, tables: bool = False) -> None:
        """Write the rows that were asked for, if there is an output, and tell what was found."""
        kept = [frame if is_of_groups(frame) else self.keep(with_verdicts(frame)) for frame in frames]
        if not self.has_output:
            return self.tell(journals_of(kept), [], tables)
        self.progress(Message("Writing"))
        files = {self.output: kept}
        if self.output.suffix.lower() == ".csv" and len(kept) > 1 and is_of_groups(kept[-1]):
            files = {self.output: kept[:-1], self.beside_output("_groups.csv"): kept[-1:]}
        written = [self.write_layers(part, path) for path, part in files.items()]
        return self.tell(
            [found for one in written for found in one.found], [one.words for one in written], tables
        )

    def with_groups(self, areas: pd.DataFrame, results: pd.DataFrame) -> list[pd.DataFrame]:
        """The results of these areas, and then those of their groups if the user named any."""
        return [results, groups_asked_for(self, areas, results)] if self.given([GROUPS]) else [results]

    def write_layers(self, frames: Sequence[pd.DataFrame], path: Path) -> writing.Written:
        return writing.write(frames, path, **self.given(WRITING), **self.given(MAPPING))

    def write_table(self, table: pd.DataFrame, origin: pd.DataFrame, path: Path | None = None) -> list[str]:
        """Write a table that was made from ``origin``, if there is an output. Returns the lines to say."""
        if not self.has_output:
            return []
        return [writing.write_table(table, origin, path or self.output, **self.given(WRITING))]

    def conclude(self, frame: pd.DataFrame, *lines: str, tables: bool = False) -> None:
        """Tell what has been found of a frame, and then these lines."""
        self.tell(journals_of([frame]), lines, tables)

    def say(self, line: str) -> None:
        self.tell([], [line], False)


def _left_out(
    frame: pd.DataFrame, analysis: Analysis, arguments: Arguments, error: Exception
) -> pd.DataFrame:
    """No fault of a plug-in may cost the user the rest of the run."""
    if analysis.is_built_in and (not isinstance(error, ModelError) or arguments.get("method")):
        raise error
    reason = error if isinstance(error, GeofertError) else f"{type(error).__name__}: {error}"
    return skipped(frame, analysis.name, reason, *analysis.promised)
