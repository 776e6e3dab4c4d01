"""What the algorithms share: parameters that stand for options, and loading the results styled."""

from __future__ import annotations

import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsField,
    QgsFields,
    QgsProcessing,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingUtils,
    QgsVectorFileWriter,
)

from .options import Value, declared_options, flags_for, parameter_for, value_of
from .runner import run_geofert


class _Styler(QgsProcessingLayerPostProcessorInterface):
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


class Algorithm(QgsProcessingAlgorithm):
    """A parameter LIKE_THIS goes to ``command`` as ``--like-this``; a field picker names a column."""

    key = command = title = about = shown = ""

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def shortHelpString(self) -> str:
        return f"{self.about}\n\nThe GeoPackage also holds a project with every map and a print layout."

    def createInstance(self) -> Algorithm:
        return type(self)()

    def add_inputs(self) -> None:
        raise NotImplementedError

    def initAlgorithm(self, configuration: Any = None) -> None:
        self.add_inputs()
        self.add_choice("LANG", "Language of legends", ["en", "ja"])
        self.add_switch("OVERWRITE", "Replace the output if it exists")
        self.addParameter(QgsProcessingParameterFileDestination("OUTPUT", "Results", "GeoPackage (*.gpkg)"))

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        # QGIS 3.22 overlooks the defaults of field pickers here, though it uses them later.
        defaults = {
            one.name(): one.defaultValue() for one in self.parameterDefinitions() if one.type() == "field"
        }
        return super().checkParameterValues({**defaults, **parameters}, context)

    def add_tables(self, description: str) -> None:
        self.addParameter(
            QgsProcessingParameterMultipleLayers("TABLES", description, QgsProcessing.SourceType.TypeFile)
        )
        self.add_options("reading", leading=["BOUNDARIES", "YEAR"])
        self.add_options("selecting", leading=["PREFECTURE"])

    def add_options(self, group: str, leading: Sequence[str] = (), without: Sequence[str] = ()) -> None:
        """A group of geofert's options. All but the ``leading`` ones are among the advanced parameters."""
        for option in declared_options(group):
            if option["name"] not in without:
                parameter = parameter_for(option)
                if option["name"] not in leading:
                    parameter.setFlags(parameter.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
                self.addParameter(parameter)

    def add_layer(self) -> None:
        self.addParameter(
            QgsProcessingParameterFeatureSource(
                "INPUT", "Areas", [QgsProcessing.SourceType.TypeVectorPolygon]
            )
        )
        self.add_field("CODE", "Code")
        self.add_field("NAME", "Name", optional=True)

    def add_field(self, name: str, description: str, optional: bool = False) -> None:
        default = None if optional else name.lower()
        self.addParameter(QgsProcessingParameterField(name, description, default, "INPUT", optional=optional))

    def add_file(self, name: str, description: str) -> None:
        self.addParameter(QgsProcessingParameterFile(name, description, optional=True))

    def add_choice(self, name: str, description: str, choices: list[str]) -> None:
        self.addParameter(QgsProcessingParameterEnum(name, description, choices, defaultValue=0))

    def add_switch(self, name: str, description: str) -> None:
        self.addParameter(QgsProcessingParameterBoolean(name, description, defaultValue=False))

    def add_year(self, name: str, description: str) -> None:
        self.addParameter(
            QgsProcessingParameterNumber(name, description, optional=True, minValue=1800, maxValue=2300)
        )

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        """The value of each option, by its parameter's name."""
        definitions = self.parameterDefinitions()
        values = {one.name(): value_of(one, parameters, context) for one in definitions}
        rates = values.pop("STANDARD_FILE", "")
        return {**values, "STANDARD": rates} if rates else values

    def column_name(self, parameter: str, field: str) -> str:
        return parameter.lower()

    def _exported(self, parameters: dict[str, Any], context: Any) -> str:
        """The picked fields under the table's own names, in a temporary GeoPackage."""
        source = self.parameterAsSource(parameters, "INPUT", context)
        if source is None:
            raise QgsProcessingException(self.invalidSourceError(parameters, "INPUT"))
        fields = QgsFields()
        picked = []
        for name in [one.name() for one in self.parameterDefinitions() if one.type() == "field"]:
            chosen = self.parameterAsString(parameters, name, context)
            if chosen:
                position = source.fields().lookupField(chosen)
                if position < 0:
                    raise QgsProcessingException(f"The layer has no field {chosen}. Pick another.")
                field = QgsField(source.fields()[position])
                field.setName(self.column_name(name, chosen))
                fields.append(field)
                picked.append(position)
        path = QgsProcessingUtils.generateTempFilename("layer.gpkg")
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName = "GPKG"
        writer = QgsVectorFileWriter.create(
            path, fields, source.wkbType(), source.sourceCrs(), context.transformContext(), options
        )
        # geofert repairs invalid shapes, so none may be skipped here.
        for feature in source.getFeatures(
            QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        ):
            copy = QgsFeature(fields)
            copy.setGeometry(feature.geometry())
            copy.setAttributes([feature[position] for position in picked])
            if not writer.addFeature(copy):
                raise QgsProcessingException(
                    f"The layer cannot be handed to geofert: {writer.errorMessage()}"
                )
        del writer  # closes the file
        return path

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, str]:
        output = self.parameterAsFileOutput(parameters, "OUTPUT", context)
        is_layer = self.parameterDefinition("INPUT") is not None
        tables = (
            [self._exported(parameters, context)]
            if is_layer
            else self.parameterAsFileList(parameters, "TABLES", context)
        )
        flags = flags_for(self.options(parameters, context))
        if not run_geofert([self.command, *flags, f"--output={output}", "--", *tables], feedback):
            return {}
        with closing(sqlite3.connect(f"{Path(output).resolve().as_uri()}?mode=ro", uri=True)) as database:
            layers = database.execute(
                "SELECT table_name, description FROM gpkg_contents WHERE data_type = 'features'"
            ).fetchall()
        for layer, title in layers:
            if layer != "regions":
                details = QgsProcessingContext.LayerDetails(title, context.project(), layer)
                details.forceName = True
                styler = _Styler(is_shown=layer == self.shown)
                _STYLERS.append(styler)
                details.setPostProcessor(styler)
                context.addLayerToLoadOnCompletion(f"{output}|layername={layer}", details)
        return {"OUTPUT": output}
