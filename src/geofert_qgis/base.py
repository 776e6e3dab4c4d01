"""What every algorithm shares: its words, the consent to install, and running a command."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis import core
from qgis.PyQt.QtGui import QIcon

from .errors import Cancelled, Refusal
from .installation import consent_if_needed, geofert_command, proxy_variables
from .options import Value, choice, flags_for, label_of, named_choices, value_of
from .processes import run_geofert
from .words import LANGUAGES, find, language, packed, say

_FILE_KINDS = {"gpkg": "GeoPackage", "xlsx": "Excel"}
_FOR_RESEARCHERS = ("smooth", "moran", "regress", "decompose")  # a folder of the toolbox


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

    def groupId(self) -> str:
        return "for_researchers" if self.key in _FOR_RESEARCHERS else ""

    def group(self) -> str:
        return find("titles", self.groupId())

    def shortHelpString(self) -> str:
        return "\n".join(find("help", topic) for topic in (self.key, *self.topics))

    def icon(self) -> Any:
        return plugin_icon()

    def createInstance(self) -> Algorithm:
        return type(self)()

    def add(self, parameter: Any, is_advanced: bool = False) -> None:
        """The dialog keeps advanced parameters folded away."""
        if is_advanced:
            parameter.setFlags(parameter.flags() | core.QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(parameter)

    def add_switch(self, name: str, is_advanced: bool = False) -> None:
        self.add(core.QgsProcessingParameterBoolean(name, label_of(name), defaultValue=False), is_advanced)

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
    """A parameter LIKE_THIS goes to geofert's ``command`` as ``--like-this``.

    ``suffixes`` are the kinds of file that it can write, the usual one first.
    """

    command = ""
    suffixes: tuple[str, ...] = ()

    def add_inputs(self) -> None:
        raise NotImplementedError

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_switch("OVERWRITE", is_advanced=True)  # the first of those, where it is easy to find
        self.add_inputs()
        languages = {"en": "English", "ja": "日本語"}
        self.add(choice("LANG", label_of("LANG"), languages, LANGUAGES.index(language())), is_advanced=True)
        kinds = ";;".join(f"{_FILE_KINDS.get(one, one.upper())} (*.{one})" for one in self.suffixes)
        label = label_of(f"OUTPUT.{self.suffixes[0]}")
        self.add(core.QgsProcessingParameterFileDestination("OUTPUT", label, kinds))

    def add_files(self, name: str) -> None:
        label = label_of(f"{name}.{self.key}")
        kind = core.QgsProcessing.SourceType.TypeFile
        self.add(core.QgsProcessingParameterMultipleLayers(name, label, kind))

    def add_prefecture(self, none: str) -> None:
        """A list in which a prefecture's place is its code. ``none`` is the key of the first entry."""
        prefectures = {code: names[language()] for code, names in packed("places")["prefectures"].items()}
        choices = {**named_choices("IN_PREFECTURE", [none]), **prefectures}
        self.add(choice("IN_PREFECTURE", label_of("IN_PREFECTURE"), choices))

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        """The value of each option, by its parameter's name."""
        values: dict[str, Any] = {
            one.name(): value_of(one, parameters, context) for one in self.parameterDefinitions()
        }
        values["PREFECTURE"] = [values.pop("IN_PREFECTURE", None), *(values.get("PREFECTURE") or [])]
        return {**values, "LANG": values["LANG"] or LANGUAGES[0]}

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        raise NotImplementedError

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        self.output = self.parameterAsFileOutput(parameters, "OUTPUT", context)
        self.has_consent = consent_if_needed()
        return super().prepareAlgorithm(parameters, context, feedback)

    def run_command(self, command: list[str], arguments: list[str], context: Any, feedback: Any) -> None:
        run_geofert(command, arguments, Path(self.output), feedback)

    def work(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        options = self.options(parameters, context)
        if Path(self.output).is_file() and not options["OVERWRITE"]:  # geofert would name a flag
            raise Refusal(say("exists", file=self.output, switch=label_of("OVERWRITE")))
        flags = flags_for(options)
        arguments = [self.command, *flags, f"--output={self.output}", "--", *self.inputs(parameters, context)]
        command = geofert_command(self.has_consent, self.proxy, feedback)
        self.run_command(command, arguments, context, feedback)
        return {"OUTPUT": self.output}
