"""Every command: those that analyses declare, and those that run them all or show their results.

Packages that draw are imported inside the commands, so that the others need not wait for them.
"""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from geofert import plugins
from geofert.analyses.declaration import Analysis, Command
from geofert.analyses.findings import journals_of
from geofert.analyses.inputs.groups import GROUPS
from geofert.analyses.options import (
    DRAWING,
    INPUT,
    MAPPING,
    OUTPUT,
    READING,
    SEED,
    SELECTING,
    TABLES,
    WRITING,
    Option,
    only,
    output,
)
from geofert.analyses.rates.anchor import ANCHORING
from geofert.analyses.rates.smoothing import SMOOTHING
from geofert.export.contents import Contents
from geofert.export.files import csv_text
from geofert.messages import Journal, Message, joined, journal
from geofert.readers import account
from geofert.table.catalogue import MAIN
from geofert.tracking import without_results
from geofert.workflow.archive import current_contents
from geofert.workflow.job import Job
from geofert.workflow.writing import as_table

_RESULTS = Option("results", "A GeoPackage that geofert wrote.", Path, "RESULTS.gpkg", required=True)
_REAL = Option("real", "Map real Italian towns instead, with children aged 0 in place of births.", bool)
_EXPLAIN = Option(
    "explain", "Print what became of every count, and how it was checked, in place of the table.", bool
)
_SEVERAL_RESULTS = Option(
    "paths",
    "GeoPackages that geofert wrote: a run, and any forecast, projections or change.",
    list[Path],
    "RESULTS.gpkg...",
    required=True,
)
_PROFILING = [
    _SEVERAL_RESULTS,
    Option(
        "names", "An area, by name or code; needless if there is one. May be repeated.", list[str], "--area"
    ),
    Option(
        "prefecture",
        "Every area of this prefecture, or of this region abroad. With --area, it tells namesakes apart.",
        metavar="NAME",
    ),
    *only(MAPPING, "credit"),
]
_PICTURES = (".png", ".svg", ".pdf")


def run(job: Job) -> None:
    frame = without_results(job.read(), keeping=job.given(SMOOTHING).get("covariates", ()))
    with journal.recording(Journal.of(frame)) as record:
        plugins.warn_of_failures()
    results = job.analyse(record.attach(frame))
    job.write(*job.with_groups(results, results))


def _alone(analysis: Analysis, job: Job) -> None:
    """The command of an analysis that declares none: take what it needs, take it, and write."""
    frame = job.read()
    for one in [*analysis.needed(frame, job.given(analysis.options)), analysis]:
        job.progress(one.progress)
        frame = one(frame, **job.arguments(one, frame))
    job.write(frame)


def _demo(job: Job) -> None:
    from geofert.export.atlas.report import write_report
    from geofert.workflow.demo import real_towns, simulated_japan

    report = job.beside_output(".html")
    frames = real_towns(job) if job.given([_REAL]) else simulated_japan(job)
    job.write(*frames)
    job.progress(Message("Drawing the report"))
    write_report(job.contents_of(*frames), report, **job.given(WRITING))
    job.say(Message("Wrote {path}.", path=report))


def _tidy(job: Job) -> None:
    (fit_selected,) = only(SELECTING, "fit_selected")  # nothing is fitted, so the rest need not be read
    table = replace(job, values={**job.values, fit_selected: True}).read(on_map=False)
    if job.given([_EXPLAIN]):
        (found,) = journals_of([table])
        lines = joined([*account.explained(found), "", *found.notes], "\n")
        job.tell([], [lines, *job.write_table(as_table(table), table)], False)
    elif job.has_output:
        job.conclude(table, *job.write_table(as_table(table), table))
    else:
        job.tell([Journal(notes=found.notes) for found in journals_of([table])], [], False)
        sys.stdout.write(csv_text(as_table(table)).replace("\r\n", "\n"))


def _opened(job: Job, stage: str) -> tuple[Contents, str]:
    """The results to show, and the language to show them in."""
    job.progress(stage)
    contents = current_contents(job.values[_RESULTS]).drawn_with(**job.given(MAPPING))
    return contents, job.lang or contents.journal.options["lang"]


def _map(job: Job) -> None:
    from geofert.export.plotting.figures import write_figure
    from geofert.export.plotting.pictures import picture

    contents, lang = _opened(job, Message("Drawing"))
    write_figure(picture(contents, lang=lang, **job.given(DRAWING)), job.output, job.overwrite)
    job.say(Message("Wrote {path}.", path=job.output))


def _report(job: Job) -> None:
    from geofert.export.atlas.report import stored_regions, write_report
    from geofert.workflow.joining import together

    job.progress(Message("Drawing"))
    path, contents = together(job.values[_SEVERAL_RESULTS])
    contents = contents.drawn_with(**job.given(MAPPING))
    lang = job.lang or contents.journal.options["lang"]
    write_report(contents, job.output, regions=stored_regions(path), overwrite=job.overwrite, lang=lang)
    job.say(Message("Wrote {path}.", path=job.output))


def _profile(job: Job) -> None:
    from geofert.workflow.profile import areas_in, write_pages

    job.progress(Message("Drawing"))
    with journal.recording(Journal()) as record:
        wrote = write_pages(areas_in(**job.given(_PROFILING), lang=job.lang), job.output, job.overwrite)
    job.tell([Journal(notes=record.notes)], [wrote], False)


def _workbook(job: Job) -> None:
    from geofert.workflow.workbooks import write_contents

    contents, lang = _opened(job, Message("Writing"))
    job.say(write_contents(contents, job.output, job.overwrite, lang))


def _qgis_plugin(job: Job) -> None:
    from geofert.workflow.qgis_plugin import write_plugin

    write_plugin(job.output, job.overwrite)
    job.say(
        Message(
            "Wrote {path}. In QGIS: Plugins > Manage and Install Plugins > Install from ZIP.", path=job.output
        )
    )


def _options_of(analyses: Sequence[Analysis]) -> list[Option]:
    """geofert's own come first, so that they keep their flags if a plug-in wants the same."""
    own = [option for one in analyses if one.is_built_in for option in one.options]
    outside = [option for one in analyses if not one.is_built_in for option in one.options]
    return [*INPUT, *own, *ANCHORING, *OUTPUT, *outside]


def _command_of(analysis: Analysis) -> Command | None:
    if isinstance(analysis.command, Command):
        return analysis.command
    if not (analysis.command and analysis.method and analysis.reads is not None):
        return None
    return Command(
        analysis.name.replace("_", "-"),
        (analysis.__doc__ or analysis.title).partition("\n")[0],
        partial(_alone, analysis),
        _options_of([*analysis.needed(pd.DataFrame(), {}), analysis]),
        leading=[option.name for option in analysis.options],
        shown=(analysis.layers[0] if analysis.layers else MAIN).name,
    )


def commands() -> list[Command]:
    """Every command. A plug-in cannot take the name of one of these."""
    in_run = [one for one in plugins.analyses().values() if one.is_in_run]
    demo_output = output(
        "The GeoPackage to write; the report goes beside it.", ".gpkg", ".xlsx", default="geofert-demo.gpkg"
    )
    tidy_output = output("A .csv or .xlsx file; by default CSV on stdout.", ".csv", ".xlsx", required=False)
    picture = output("A PNG, SVG or PDF file.", *_PICTURES)
    own = [
        Command(
            "demo",
            "Run every analysis offline, on simulated counts.",
            _demo,
            [demo_output, _REAL, SEED, *WRITING, *MAPPING],
        ),
        Command(
            "run",
            "Do all that the columns allow, and write finished maps.",
            run,
            [*(option for option in _options_of(in_run) if option.in_run), GROUPS],
        ),
        Command(
            "tidy",
            "Show what was read, as one tidy table.",
            _tidy,
            [TABLES, *READING, *only(SELECTING, "prefectures", "areas"), _EXPLAIN, tidy_output, *WRITING],
        ),
        Command(
            "map", "Draw a map or a plot for print.", _map, [_RESULTS, picture, *DRAWING, *MAPPING, *WRITING]
        ),
        Command(
            "report",
            "Write an atlas as one offline page: a map to explore, findings, diagnostics and a table.",
            _report,
            [_SEVERAL_RESULTS, output("The HTML file.", ".html"), *MAPPING, *WRITING],
        ),
        Command(
            "profile",
            "Write one A4 page on an area, or a table and a page for each area of a prefecture.",
            _profile,
            [*_PROFILING, picture, *WRITING],
        ),
        Command(
            "workbook",
            "Write the layers, tables and notes of a GeoPackage as an Excel workbook.",
            _workbook,
            [_RESULTS, output("The .xlsx file.", ".xlsx"), *only(MAPPING, "credit"), *WRITING],
        ),
        Command(
            "qgis-plugin",
            "Build the QGIS Processing plugin.",
            _qgis_plugin,
            [output("The zip file.", ".zip", default="geofert.zip"), *WRITING],
        ),
    ]
    declared = filter(None, map(_command_of, plugins.analyses().values()))
    return [*own, *(one for one in declared if one.name not in [command.name for command in own])]
