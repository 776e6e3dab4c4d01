"""The algorithms. Their titles, labels and help are in words.toml."""

from __future__ import annotations

import html
import re
from typing import Any

from qgis.core import (
    QgsProcessingOutputFolder,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from .analysis import Analysis
from .base import Algorithm, Command
from .environment import ready_command
from .installation import home, install, own_setting
from .options import Value, choice, label_of, named_choices
from .words import say

_NEED_MORE_THAN_A_LAYER = ("space-time", "pooled", "age-bayes", "children")


class Run(Analysis):
    key, command, shown = "run", "run", "fertility"
    topics = ("register", "abroad", "results")

    def add_inputs(self) -> None:
        self.add_tables()
        self.add_options("standardizing", leading=["BASIS"], without=["STANDARD"])
        self.add_standard()
        self.add_options("smoothing", leading=["OUTLIERS"])
        self.add_neighbours()
        self.add_options("anchoring")
        self.add_options("decomposing")


class Smooth(Analysis):
    key, command, shown = "smooth", "run", "fertility"
    topics = ("results",)

    def add_inputs(self) -> None:
        self.add_layer()
        self.add_field("BIRTHS")
        for age in range(15, 50, 5):
            self.add_field(f"WOMEN_{age}_{age + 4}", label=say("women", first=age, last=age + 4))
        self.add_field("POPULATION", optional=True)
        self.add_field("REGION", optional=True)
        label = label_of("YEAR.smooth")
        self.addParameter(
            QgsProcessingParameterNumber("YEAR", label, optional=True, minValue=1800, maxValue=2300)
        )
        self.add_standard()
        # A basis and covariates need more than the picked fields.
        self.add_options("standardizing", without=["STANDARD", "BASIS"])
        self.add_options("smoothing", without=["COVARIATE"])
        methods = self.parameterDefinition("OUTLIERS").metadata()["values"]
        possible = [name for name in methods if name not in _NEED_MORE_THAN_A_LAYER]
        self.removeParameter("OUTLIERS")
        self.addParameter(choice("OUTLIERS", label_of("OUTLIERS"), named_choices("OUTLIERS", possible)))
        self.add_neighbours()


class Moran(Analysis):
    key, command, shown = "moran", "moran", "clusters"
    topics = ("results",)

    def add_inputs(self) -> None:
        self.add_layer()
        self.add_field("VARIABLE")
        self.parameterDefinition("VARIABLE").setDefaultValue("tfr_indirect")
        self.add_field("AGAINST", optional=True)
        self.add_options("testing", leading=["STATISTIC"], without=["VARIABLE", "AGAINST"])
        self.add_neighbours(leading=["ISLANDS"])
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


class Decompose(Analysis):
    key, command, shown = "decompose", "decompose", "decomposition"
    topics = ("marriage", "register", "results")

    def add_inputs(self) -> None:
        self.add_tables()
        self.add_options("standardizing", leading=["BASIS"], without=["STANDARD", "AGES"])
        self.add_options("decomposing", leading=["SPATIAL", "ERRORS", "PUBLISHED"])
        self.add_standard(is_advanced=True)
        self.add_neighbours()


class Forecast(Analysis):
    key, command, shown = "forecast", "forecast", "forecast"
    topics = ("register", "abroad", "results")

    def add_inputs(self) -> None:
        self.add_tables()
        self.add_options("forecasting", leading=["YEARS", "NATIONAL_TFR"])
        self.add_standard()
        self.add_options("standardizing", without=["STANDARD", "BASIS"])
        self.add_neighbours()


class Project(Analysis):
    key, command, shown = "project", "project", "projection"
    topics = ("censuses", "results")

    def add_inputs(self) -> None:
        self.add_tables()
        self.parameterDefinition("YEAR").setDescription(label_of("YEAR.project"))
        self.add_options(
            "projecting", leading=["MEASURE", "UNTIL", "TARGET_TFR", "TARGET_YEAR", "NO_MIGRATION"]
        )
        self.add_standard(is_advanced=True)
        self.add_options("standardizing", without=["STANDARD", "BASIS"])


class Atlas(Command):
    key, command, suffix = "report", "report", "html"

    def add_inputs(self) -> None:
        self.addParameter(QgsProcessingParameterFile("RESULTS", label_of("RESULTS.report"), extension="gpkg"))

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        return {**super().options(parameters, context), "RESULTS": None}

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        return [self.parameterAsFile(parameters, "RESULTS", context)]


class TownPage(Command):
    key, command, suffix = "profile", "profile", "pdf"

    def add_inputs(self) -> None:
        self.add_files("RESULTS")
        self.addParameter(QgsProcessingParameterString("AREA", label_of("AREA.profile")))

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        return self.parameterAsFileList(parameters, "RESULTS", context)


class Install(Algorithm):
    """Running it is the consent, which is how qgis_process and scripts give theirs."""

    key = "install"

    def shortHelpString(self) -> str:
        return f"{super().shortHelpString()}\n{say('terms', folder=html.escape(str(home())))}"

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_switch("REBUILD")
        self.addOutput(QgsProcessingOutputFolder("FOLDER", label_of("FOLDER")))

    def work(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        if self.parameterAsBoolean(parameters, "REBUILD", context) or not ready_command(home()):
            install(self.proxy, feedback)
        else:
            feedback.pushInfo(say("installed"))
        if own_setting():
            feedback.pushWarning(say("own_in_use", path=own_setting()))
        return {"FOLDER": str(home())}


ALGORITHMS = (Run, Smooth, Moran, Decompose, Forecast, Project, Atlas, TownPage, Install)
