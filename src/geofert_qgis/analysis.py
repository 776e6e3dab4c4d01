"""What the analyses share: parameters that stand for options, and loading the results styled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis import core

from .base import Command
from .errors import Refusal
from .loaded import LoadedLayers
from .options import Value, choice, declared_commands, label_of, named_choices, parameter_for
from .titles import default_titles
from .words import find, language, packed, say

_STANDARDS = ["national", "prefecture", "japan", "own", "countries"]


class _Styler(core.QgsProcessingLayerPostProcessorInterface):
    """Processing loads layers without their stored styles."""

    def __init__(self, is_shown: bool) -> None:
        super().__init__()
        self._is_shown = is_shown

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()
        node = context.project() and context.project().layerTreeRoot().findLayer(layer.id())
        if node:
            node.setItemVisibilityChecked(self._is_shown)
        layer.triggerRepaint()


_STYLERS: list[_Styler] = []  # QGIS keeps no Python reference to them


class Analysis(Command):
    """Writes a GeoPackage and loads it. Its dialog is made from the declaration of its command.

    A subclass may offer a layer in place of the tables. A field picker then names a column.
    """

    suffix = "gpkg"

    @property
    def declared(self) -> dict[str, Any]:
        return declared_commands()[self.command]

    def displayName(self) -> str:
        return super().displayName() or self.declared["title"]

    def shortHelpString(self) -> str:
        own = "" if find("help", self.key) else self.declared["help"]
        return own + super().shortHelpString()

    def add_inputs(self) -> None:
        self.add_tables()
        for option in self.declared["options"]:
            if option["name"] == "STANDARD":
                self.add_standard(is_advanced=not option["leading"])
            elif option["group"] not in ("reading", "selecting", "writing", "mapping"):
                self._add(parameter_for(option, self.key), is_advanced=not option["leading"])

    def _field_pickers(self) -> list[Any]:
        return [one for one in self.parameterDefinitions() if one.type() == "field"]

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        # QGIS 3.22 overlooks the defaults of field pickers here, though it uses them later.
        defaults = {one.name(): one.defaultValue() for one in self._field_pickers()}
        return super().checkParameterValues({**defaults, **parameters}, context)

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm(configuration)
        self.add_options("mapping")

    def _add(self, parameter: Any, is_advanced: bool) -> None:
        if is_advanced:
            parameter.setFlags(parameter.flags() | core.QgsProcessingParameterDefinition.Flag.FlagAdvanced)
        self.addParameter(parameter)

    def add_options(self, group: str, leading: Sequence[str] = (), without: Sequence[str] = ()) -> None:
        """A group of geofert's options. All but the ``leading`` ones are among the advanced parameters."""
        for option in self.declared["options"]:
            if option["group"] == group and option["name"] not in without:
                is_leading = option["name"] in leading or (option["leading"] and group == "selecting")
                self._add(parameter_for(option, self.key), is_advanced=not is_leading)

    def add_tables(self) -> None:
        self.add_files("TABLES")
        prefectures = {code: names[language()] for code, names in packed("places")["prefectures"].items()}
        choices = {**named_choices("IN_PREFECTURE", ["all"]), **prefectures}
        self.addParameter(choice("IN_PREFECTURE", label_of("IN_PREFECTURE"), choices))
        self.add_options("reading", leading=["BOUNDARIES", "YEAR"])
        self.add_options("selecting")

    def add_standard(self, is_advanced: bool = False) -> None:
        countries = named_choices("COUNTRY", ["none"])
        for code, name in packed("places")["countries"].items():
            countries[code] = f"{code} {find('countries', code, name)}"
        standards = named_choices("STANDARD", _STANDARDS)
        self._add(choice("STANDARD", label_of("STANDARD"), standards), is_advanced)
        self._add(choice("COUNTRY", label_of("COUNTRY"), countries), is_advanced)
        file = core.QgsProcessingParameterFile("STANDARD_FILE", label_of("STANDARD_FILE"), optional=True)
        self._add(file, is_advanced=True)

    def add_layer(self) -> None:
        polygons = [core.QgsProcessing.SourceType.TypeVectorPolygon]
        self.addParameter(core.QgsProcessingParameterFeatureSource("INPUT", label_of("INPUT"), polygons))
        self.add_field("CODE")
        self.add_field("NAME", optional=True)

    def add_field(self, name: str, optional: bool = False, label: str = "") -> None:
        default = None if optional else name.lower()
        label = label or label_of(name)
        self.addParameter(core.QgsProcessingParameterField(name, label, default, "INPUT", optional=optional))

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        values: dict[str, Any] = super().options(parameters, context)
        rates = values.pop("STANDARD_FILE", None)
        country = values.pop("COUNTRY", None)
        if country and (rates or values["STANDARD"]):
            raise Refusal(say("two_standards"))
        values["STANDARD"] = rates or country or values.get("STANDARD")
        values["PREFECTURE"] = [values.pop("IN_PREFECTURE", None), *(values.get("PREFECTURE") or [])]
        return values

    def column_name(self, parameter: str, field: str) -> str:
        """The name under which geofert gets the field that was picked for a parameter."""
        return parameter.lower()

    def _exported(self, parameters: dict[str, Any], context: Any) -> str:
        """The picked fields under the table's own names, in a temporary GeoPackage."""
        source = self.parameterAsSource(parameters, "INPUT", context)
        if source is None:
            raise Refusal(self.invalidSourceError(parameters, "INPUT"))
        fields = core.QgsFields()
        picked = []
        for name in [one.name() for one in self._field_pickers()]:
            chosen = self.parameterAsString(parameters, name, context)
            if chosen:
                position = source.fields().lookupField(chosen)
                if position < 0:
                    raise Refusal(say("no_field", field=chosen))
                field = core.QgsField(source.fields()[position])
                field.setName(self.column_name(name, chosen))
                fields.append(field)
                picked.append(position)
        path = core.QgsProcessingUtils.generateTempFilename("layer.gpkg")
        options = core.QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = "GPKG"
        writer = core.QgsVectorFileWriter.create(
            path, fields, source.wkbType(), source.sourceCrs(), context.transformContext(), options
        )
        # geofert repairs invalid shapes, so none may be skipped here.
        unchecked = core.QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        for feature in source.getFeatures(core.QgsFeatureRequest(), unchecked):
            copy = core.QgsFeature(fields)
            copy.setGeometry(feature.geometry())
            copy.setAttributes([feature[position] for position in picked])
            if not writer.addFeature(copy):
                raise Refusal(say("cannot_export", reason=writer.errorMessage()))
        del writer  # closes the file
        return path

    def inputs(self, parameters: dict[str, Any], context: Any) -> list[str]:
        if self.parameterDefinition("INPUT") is not None:
            return [self._exported(parameters, context)]
        return self.parameterAsFileList(parameters, "TABLES", context)

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        super().prepareAlgorithm(parameters, context, feedback)
        self.loaded = LoadedLayers(context.project(), self.output)
        return True

    def run_command(self, command: list[str], arguments: list[str], context: Any, feedback: Any) -> None:
        with self.loaded.released(feedback):
            super().run_command(command, arguments, context, feedback)
        for table, title in default_titles(self.output).items():
            if table not in self.loaded.tables:
                details = core.QgsProcessingContext.LayerDetails(title, context.project(), table)
                details.forceName = True
                styler = _Styler(is_shown=table in (self.declared["shown"], "northern_territories"))
                _STYLERS.append(styler)
                details.setPostProcessor(styler)
                context.addLayerToLoadOnCompletion(f"{self.output}|layername={table}", details)
