"""An analysis is one declaration. Its method, command, place in ``run``, dialog and maps follow from it."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import update_wrapper
from typing import TYPE_CHECKING, Any

import pandas as pd

from geofert import plugins
from geofert.analyses.inputs.neighbours import on_codes
from geofert.analyses.options import Option, documented
from geofert.messages import InputError, journal, listing
from geofert.table.catalogue import MAIN, Column, Layer, find, find_among, input_columns
from geofert.table.columns import names_by_age
from geofert.table.frames import by_code
from geofert.tracking import Entry, Ledger, Outcome, Step, is_present, taking

if TYPE_CHECKING:
    from geofert.workflow.job import Job
else:  # the workflow builds on the analyses, which only name its type
    Job = Any

Arguments = Mapping[str, Any]
Names = Sequence[str] | Callable[[pd.DataFrame, Arguments], Iterable[str]]

_NAME = re.compile(r"[a-z](?:[a-z0-9_]|<age>|<measure>|<year>)*")
_MOST_BREAKS = 6
_COLOUR = re.compile("#[0-9a-fA-F]{6}")
_OWN_TABLES = "statistics run_info provenance regions northern_territories islands layer_styles qgis_projects"


@dataclass(frozen=True)
class Command:
    """A command that does more than read, analyse and write.

    In QGIS the ``leading`` options are in view, and the layer ``shown`` is ticked.
    """

    name: str
    help: str
    do: Callable[[Job], None]
    options: Sequence[Option]
    leading: Sequence[str] = ()
    shown: str = MAIN.name


@dataclass(eq=False, repr=False)
class Analysis:
    """A declared analysis. Call it with a frame, as its accessor method does.

    :func:`analysis` explains the attributes.
    """

    function: Callable[..., Any]
    title: str = ""
    _: KW_ONLY
    reads: Names | None = None
    needs: Names = ()
    options: Sequence[Option] = ()
    columns: Sequence[Column] = ()
    layers: Sequence[Layer] = ()
    summary: Callable[[pd.DataFrame, Entry], str | None] | None = None
    order: int = 100
    when: Callable[[pd.DataFrame, Arguments], bool | str] | bool = True
    run_as: Callable[..., pd.DataFrame] | None = None
    progress: str = ""
    promised: Sequence[str] = ()
    then: Callable[[pd.DataFrame, Arguments], pd.DataFrame] | None = None
    method: bool = True
    command: Command | bool = True
    tracking: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        update_wrapper(self, self.function)
        self.name = self.function.__name__
        self.title = self.title or self.name
        self.is_built_in = self.function.__module__.startswith("geofert.")
        self.options = [one if one.group else replace(one, group=self.name) for one in self.options]
        default_layers = [(self.layers[0] if self.layers else MAIN).name]
        self.columns = [
            replace(one, step=self.name, layers=one.layers or default_layers) for one in self.columns
        ]
        self.step = Step(
            self.name, self.title, self._compute, self._reads, self._describe, **self.tracking or {}
        )

    def __call__(self, frame: pd.DataFrame, /, *args: Any, **kwargs: Any) -> Any:
        if self.reads is None:
            return self.function(frame, *args, **kwargs)
        signature = inspect.signature(self.function)
        signature.bind(frame, *args, **kwargs)
        arguments = dict(zip(list(signature.parameters)[1:], args, strict=False)) | kwargs
        if "graph" in arguments:
            arguments["graph"] = on_codes(arguments["graph"], frame.index, by_code(frame))
        with taking(self.step, frame, arguments, lambda ledger: self._meet_needs(ledger, arguments)) as taken:
            taken.outcome = _as_outcome(self.function(taken.areas, **taken.options), self)
        return self.then(taken.result, arguments) if self.then else taken.result

    def needed(self, frame: pd.DataFrame, arguments: Arguments) -> list[Analysis]:
        """The analyses that this one builds on, directly or not, in the order in which to take them."""
        direct = [plugins.analyses()[name] for name in _names(self.needs, frame, arguments)]
        return list(dict.fromkeys(one for need in direct for one in [*need.needed(frame, {}), need]))

    def _meet_needs(self, ledger: Ledger, arguments: Arguments) -> None:
        for need in self.needed(ledger.frame, arguments):
            need.ensure(ledger)
        lacking = self._lacking(ledger.frame)
        if lacking:
            raise InputError(
                "{title} needs {columns}. Add them to the table.", title=self.title, columns=listing(lacking)
            )

    def ensure(self, ledger: Ledger) -> None:
        """Take this analysis unless its results are there: as it was taken before, or else by default."""
        ledger.ensure(self.step, *self.promised or [one.name for one in self.columns[:1]])

    @property
    def is_in_run(self) -> bool:
        """Whether ``run`` considers it at all."""
        return callable(self.when) or (self.when and self.reads is not None and not self.step.makes_rows)

    def applies(self, frame: pd.DataFrame, arguments: Arguments) -> bool | str:
        """Whether ``run`` takes it on this frame, or else the reason to give for leaving it out."""
        if callable(self.when):
            return self.when(frame, arguments)
        return not self._lacking(frame)

    def _lacking(self, frame: pd.DataFrame) -> list[str]:
        """Those that the frame lacks of the columns that a plug-in lists. Any table may be undated."""
        wanted = [] if self.is_built_in or callable(self.reads) else set(self.reads or ()) - {"year"}
        return sorted(
            name for name in wanted if not any(is_present(frame, one) for one in _names([name], frame, {}))
        )

    def _compute(self, frame: pd.DataFrame, **arguments: Any) -> Outcome:
        return _as_outcome(self.function(frame, **arguments), self)

    def _reads(self, frame: pd.DataFrame, arguments: Arguments) -> list[str]:
        return _names(self.reads or (), frame, arguments)

    def _describe(self, areas: pd.DataFrame, entry: Entry) -> None:
        # The user may have dropped columns, which only geofert's own summaries expect.
        can_describe = self.is_built_in or set(entry.wrote) <= set(areas)
        text = self.summary(areas, entry) if self.summary and can_describe else None
        if text:
            journal.summarise(self.name, text)


def _names(names: Names, frame: pd.DataFrame, arguments: Arguments) -> list[str]:
    if callable(names):
        return list(names(frame, arguments))
    by_age = [name.removesuffix("_<age>") for name in names if name.endswith("_<age>")]
    return [*(name for name in names if not name.endswith("_<age>")), *names_by_age(frame, *by_age)]


def _as_outcome(result: Outcome | pd.DataFrame | pd.Series, source: Analysis) -> Outcome:
    if isinstance(result, pd.Series):
        result = result.to_frame(source.columns[0].name if source.columns else source.name)
    return result if isinstance(result, Outcome) else Outcome(result)


def analysis(title: str = "", **declaration: Any) -> Callable[[Callable[..., Any]], Analysis]:
    """Declare a function as an analysis, which takes the function's name.

    The function gets the table of areas, indexed by code, and its options as arguments. It returns only its
    new columns: on the same rows or, in a panel, a row for each area, which goes to the latest year.

    Parameters
    ----------
    title : str
        What messages and QGIS call it.
    **declaration
        ``reads``
            The columns that its results depend on, with ``women_<age>`` for every age, or a function of the
            frame and the arguments that lists them. If one is edited, the results are known to be outdated.
            Without ``reads``, the function is given the caller's frame and may return anything.
        ``needs``
            The analyses to take first, unless their results are there.
        ``options``, ``columns``, ``layers``
            Lists of :class:`Option`, :class:`Column` and :class:`Layer`.
        ``summary``
            A function of the rows and of the record of the fit, which returns a line for the summary.
        ``order``, ``when``
            Its place in ``run``, where geofert's own come before 100, and whether it is taken there: False,
            or a function of the frame and the arguments that may also return the reason why not.
            By default it is taken if the table has the columns that it reads.
        ``run_as``, ``progress``, ``promised``
            A function that ``run`` calls in its place, what ``run`` says meanwhile, and the columns that
            stay, empty, if it is left out.
        ``then``
            A function of the result and the arguments, for a further analysis that always goes with it.
        ``method``, ``command``
            False if it is to have no accessor method, or no command and QGIS algorithm.
        ``tracking``
            Further traits for the ledger, such as ``by_row``.

    Returns
    -------
    callable
        A decorator. It refuses names that are taken.
    """

    def declare(function: Callable[..., Any]) -> Analysis:
        declared = Analysis(documented(*declaration.get("options", ()))(function), title, **declaration)
        if not declared.is_built_in:
            plugins.BUILT_IN.load()
            _require_sound(declared)
        plugins.DECLARED[declared.name] = declared
        find.cache_clear()
        return declared

    return declare


def _require_sound(new: Analysis) -> None:
    """Refuse what would harm the other analyses. A module may declare its own again, as a notebook does."""
    origin = new.function.__module__
    others = [
        one for one in plugins.DECLARED.values() if (one.name, one.function.__module__) != (new.name, origin)
    ]
    columns = [*input_columns(), *(column for one in others for column in one.columns)]
    layers = [MAIN.name, *(layer.name for one in others for layer in one.layers)]
    commands = [one.command.name for one in others if isinstance(one.command, Command)]
    taken = [new.name] if new.name in [*commands, *(one.name for one in others)] else []
    taken += [one.name for one in new.columns if find_among(columns, one.name)]
    taken += [one.name for one in new.layers if one.name in [*layers, *_OWN_TABLES.split()]]
    names = [new.name, *(one.name for one in new.columns), *(one.name for one in new.layers)]
    unfit = [name for name in names if not _NAME.fullmatch(name)]
    if taken or unfit:
        raise InputError(
            "The names {names} are taken, or are not made of small letters, digits and _. Choose others.",
            names=listing(taken + unfit),
        )
    parameters = inspect.signature(new.function).parameters
    unknown: list[object] = [
        one.name for one in new.options if one.name not in parameters and one.group == new.name
    ]
    unknown += [name for name in _names(new.needs, pd.DataFrame(), {}) if name not in plugins.DECLARED]
    layers += [one.name for one in new.layers]
    unknown += [name for one in new.columns for name in one.layers if name not in layers]
    unknown += [one.map for one in new.columns if not _is_style(one.map)]
    if unknown:
        raise InputError(
            "{name} names {unknown}, but there is no such argument, analysis, layer or style.",
            name=new.name,
            unknown=listing(unknown),
        )


def _is_style(style: Any) -> bool:
    if isinstance(style, Mapping):
        return all(map(_COLOUR.fullmatch, style.values()))
    if isinstance(style, tuple | list):
        return 0 < len(style) <= _MOST_BREAKS and list(style) == sorted(set(style))
    return style in (None, "tfr", "quantiles", "ratio")
