"""The algorithms. Their titles, labels and help are in words.toml."""

from __future__ import annotations

import html
import re
from typing import Any

from qgis import core

from .analysis import Analysis
from .base import Algorithm, Command
from .environment import ready_command
from .installation import home, install, own_setting
from .options import Value, choice, declared_commands, label_of, named_choices
from .words import say

_NEED_MORE_THAN_A_LAYER = ("space-time", "pooled", "age-bayes", "children")
# The paragraphs of help that follow an analysis's own.
_USUAL_TOPICS = ("register", "abroad", "results")
_TOPICS = {"decompose": ("marriage", "register", "results"), "project": ("censuses", "results")}


class Smooth(Analysis):
    key, command = "smooth", "run"
    topics = ("results",)

    def add_inputs(self) -> None:
        self.add_layer()
        self.add_field("BIRTHS")
        for age in range(15, 50, 5):
            self.add_field(f"WOMEN_{age}_{age + 4}", label=say("women", first=age, last=age + 4))
        self.add_field("POPULATION", optional=True, is_advanced=True)
        self.add_field("REGION", optional=True, is_advanced=True)
        label = label_of("YEAR.smooth")
        year = core.QgsProcessingParameterNumber("YEAR", label, optional=True, minValue=1800, maxValue=2300)
        self.add(year)
        self.add_standard()
        # A basis and covariates need more than the picked fields.
        self.add_options("standardizing", without=["STANDARD", "BASIS"])
        self.add_options("smoothing", without=["COVARIATE"])
        methods = self.parameterDefinition("OUTLIERS").metadata()["values"]
        possible = [name for name in methods if name not in _NEED_MORE_THAN_A_LAYER]
        self.removeParameter("OUTLIERS")
        self.add(
            choice("OUTLIERS", label_of("OUTLIERS"), named_choices("OUTLIERS", possible)), is_advanced=True
        )
        self.add_options("neighbours")


class Moran(Analysis):
    key = command = "moran"
    topics = ("results",)

    def add_inputs(self) -> None:
        self.add_layer()
        self.add_field("VARIABLE")
        self.parameterDefinition("VARIABLE").setDefaultValue("tfr_indirect")
        self.add_field("AGAINST", optional=True, is_advanced=True)
        self.add_options("testing", without=["VARIABLE", "AGAINST"])
        self.add_options("neighbours")
        self.add_options("weighting")

    def column_name(self, parameter: str, field: str) -> str:
        if parameter == "AGAINST":
            return f"neighbours {field}"
        if parameter != "VARIABLE":
            return parameter.lower()
        # geofert reads most headings by their meaning; its own results and this prefix it leaves alone.
        return field if re.fullmatch(r"tfr_(indirect|clipped|smoothed)", field) else f"field {field}"

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        column = self.column_name("VARIABLE", self.parameterAsString(parameters, "VARIABLE", context))
        other = self.parameterAsString(parameters, "AGAINST", context)
        against = other and self.column_name("AGAINST", other)
        return {**super().options(parameters, context), "VARIABLE": column, "AGAINST": against}


class _OfResults(Command):
    """Makes something to hand on of one GeoPackage."""

    def add_inputs(self) -> None:
        self.add(core.QgsProcessingParameterFile("RESULTS", label_of("RESULTS"), extension="gpkg"))
        self.add(_credit())

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        return {**super().options(parameters, context), "RESULTS": None}

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        return [self.parameterAsFile(parameters, "RESULTS", context)]


class Workbook(_OfResults):
    key, command, suffixes = "workbook", "workbook", ("xlsx",)


class Atlas(_OfResults):
    key, command, suffixes = "report", "report", ("html",)

    def add_inputs(self) -> None:
        super().add_inputs()
        kind = core.QgsProcessing.SourceType.TypeFile
        self.add(core.QgsProcessingParameterMultipleLayers("MORE", label_of("MORE"), kind, optional=True))

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        more = self.parameterAsFileList(parameters, "MORE", context)
        return [*super().inputs(parameters, context), *filter(None, more)]


class TownPages(Command):
    key, command, suffixes = "profile", "profile", ("pdf",)

    def add_inputs(self) -> None:
        self.add_files("RESULTS")
        self.add_prefecture("none")
        self.add(core.QgsProcessingParameterString("AREA", label_of("AREA.profile"), optional=True))
        self.add(_credit())

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        return self.parameterAsFileList(parameters, "RESULTS", context)


def _credit() -> Any:
    return core.QgsProcessingParameterString("CREDIT", label_of("CREDIT"), optional=True)


class Install(Algorithm):
    """Running it is the consent, which is how qgis_process and scripts give theirs."""

    key = "install"

    def shortHelpString(self) -> str:
        return f"{super().shortHelpString()}\n{say('terms', folder=html.escape(str(home())))}"

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_switch("REBUILD")
        self.addOutput(core.QgsProcessingOutputFolder("FOLDER", label_of("FOLDER")))

    def work(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        if self.parameterAsBoolean(parameters, "REBUILD", context) or not ready_command(home()):
            install(self.proxy, feedback)
        else:
            feedback.pushInfo(say("installed"))
        if own_setting():
            feedback.pushWarning(say("own_in_use", path=own_setting()))
        return {"FOLDER": str(home())}


def algorithms() -> list[type[Algorithm]]:
    """One for each command that makes maps of tables, except where there is a dialog for a layer."""
    declared = []
    for name in declared_commands():
        if name != Moran.command:
            topics = _TOPICS.get(name, _USUAL_TOPICS)
            attributes = {"key": name.replace("-", "_"), "command": name, "topics": topics}
            declared.append(type(name, (Analysis,), attributes))
    return [*declared, Smooth, Moran, Atlas, TownPages, Workbook, Install]
