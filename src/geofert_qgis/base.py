"""What every algorithm shares: its words, the consent to install, and running a command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtGui import QIcon

from .errors import Cancelled, Refusal
from .installation import consent_if_needed, geofert_command, proxy_variables
from .options import Value, choice, flags_for, label_of, value_of
from .processes import run_geofert
from .words import LANGUAGES, find, language


def plugin_icon() -> Any:
    return QIcon(str(Path(__file__).with_name("icon.svg")))


class Algorithm(core.QgsProcessingAlgorithm):
    """``key`` is its id and that of its words. ``topics`` are the further paragraphs of its help."""

    key = ""
    topics: tuple[str, ...] = ()

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return find("titles", self.key)

    def shortHelpString(self) -> str:
        return "\n".join(find("help", topic) for topic in (self.key, *self.topics))

    def icon(self) -> Any:
        return plugin_icon()

    def createInstance(self) -> Algorithm:
        return type(self)()

    def add_switch(self, name: str) -> None:
        self.addParameter(core.QgsProcessingParameterBoolean(name, label_of(name), defaultValue=False))

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """This runs on the main thread, and the work on another."""
        self.proxy = proxy_variables()
        return True

    def work(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        raise NotImplementedError

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        try:
            return self.work(parameters, context, feedback)
        except Cancelled:
            return {}
        except Refusal as refusal:
            message = str(refusal)
        raise core.QgsProcessingException(message)


class Command(Algorithm):
    """A parameter LIKE_THIS goes to geofert's ``command`` as ``--like-this``."""

    command = suffix = ""

    def add_inputs(self) -> None:
        raise NotImplementedError

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_inputs()
        languages = {"en": "English", "ja": "日本語"}
        self.addParameter(choice("LANG", label_of("LANG"), languages, LANGUAGES.index(language())))
        self.add_switch("OVERWRITE")
        kinds = f"{self.suffix.upper()} (*.{self.suffix})"
        label = label_of(f"OUTPUT.{self.suffix}")
        self.addParameter(core.QgsProcessingParameterFileDestination("OUTPUT", label, kinds))

    def add_files(self, name: str) -> None:
        label = label_of(f"{name}.{self.key}")
        kind = core.QgsProcessing.SourceType.TypeFile
        self.addParameter(core.QgsProcessingParameterMultipleLayers(name, label, kind))

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        """The value of each option, by its parameter's name."""
        values = {one.name(): value_of(one, parameters, context) for one in self.parameterDefinitions()}
        return {**values, "LANG": values["LANG"] or LANGUAGES[0]}

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        raise NotImplementedError

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self.output = self.parameterAsFileOutput(parameters, "OUTPUT", context)
        self.has_consent = consent_if_needed()
        return super().prepareAlgorithm(parameters, context, feedback)

    def run_command(self, command: list[str], arguments: list[str], context: Any, feedback: Any) -> None:
        run_geofert(command, arguments, feedback)

    def work(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        flags = flags_for(self.options(parameters, context))
        arguments = [self.command, *flags, f"--output={self.output}", "--", *self.inputs(parameters, context)]
        command = geofert_command(self.has_consent, self.proxy, feedback)
        self.run_command(command, arguments, context, feedback)
        return {"OUTPUT": self.output}
