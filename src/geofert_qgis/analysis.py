"""What the analyses share: parameters that stand for options, and loading the results styled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from qgis import core, utils

from .base import Command
from .errors import Refusal
from .loaded import LoadedLayers
from .options import Value, choice, declared_commands, label_of, named_choices, parameter_for
from .titles import default_titles
from .words import find, packed, say

_STANDARDS = ["national", "prefecture", "japan", "own", "countries"]


class _Styler(core.QgsProcessingLayerPostProcessorInterface):
    """Processing loads layers without their stored styles, and in no useful order.

    The stylers of one run share ``arrived``, which has the id of each table's layer once that is loaded.
    """

    def __init__(self, table: str, shown: str, arrived: dict[str, Any]) -> None:
        super().__init__()
        self._table, self._shown, self._arrived = table, shown, arrived

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        layer.loadDefaultStyle()
        layer.triggerRepaint()
        self._arrived[self._table] = layer.id()
        if all(self._arrived.values()) and context.project():
            root = context.project().layerTreeRoot()
            nodes = {table: root.findLayer(key) for table, key in self._arrived.items()}
            _arrange({table: node for table, node in nodes.items() if node is not None}, self._shown)


def _arrange(nodes: dict[str, Any], shown: str) -> None:
    """One map is ticked, with its legend open. The others are folded away above it, to cover it if ticked."""
    leading = nodes.pop(shown, None)
    nodes.pop("northern_territories", None)  # part of every map
    if nodes:
        anchor = next(iter(nodes.values())) if leading is None else leading
        group = anchor.parent().insertGroup(anchor.parent().children().index(anchor), say("other_maps"))
        for node in nodes.values():
            moved = group.addLayer(node.layer())
            moved.setItemVisibilityChecked(False)
            moved.setExpanded(False)
            node.parent().removeChildNode(node)
        group.setExpanded(False)
    if leading is not None:
        # The panel folds a legend that is replaced, while the node still counts as expanded.
        leading.setExpanded(False)
        leading.setExpanded(True)
        if utils.iface:
            utils.iface.setActiveLayer(leading.layer())


_STYLERS: list[_Styler] = []  # QGIS keeps no Python reference to them


class Analysis(Command):
    """Writes a GeoPackage and loads it, or writes a table. Its dialog is made from its command's declaration.

    A subclass may offer a layer in place of the tables. A field picker then names a column.
    """

    suffixes = ("gpkg", "xlsx", "csv")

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
                self.add_standard()
            elif option["name"] == "GROUPS":
                self.add_groups(option)
            elif option["group"] not in ("reading", "selecting", "writing", "mapping"):
                self.add(parameter_for(option, self.key), is_advanced=not option["leading"])

    def _field_pickers(self) -> list[Any]:
        return [one for one in self.parameterDefinitions() if one.type() == "field"]

    def checkParameterValues(self, parameters: dict[str, Any], context: Any) -> tuple[bool, str]:
        # QGIS 3.22 overlooks the defaults of field pickers here, though it uses them later.
        defaults = {one.name(): one.defaultValue() for one in self._field_pickers()}
        return super().checkParameterValues({**defaults, **parameters}, context)

    def initAlgorithm(self, configuration: Any = None) -> None:
        super().initAlgorithm(configuration)
        self.add_options("mapping")

    def add_options(self, group: str, leading: Sequence[str] = (), without: Sequence[str] = ()) -> None:
        """A group of geofert's options. All but the ``leading`` ones are among the advanced parameters."""
        for option in self.declared["options"]:
            if option["group"] == group and option["name"] not in without:
                self.add(parameter_for(option, self.key), is_advanced=option["name"] not in leading)

    def add_tables(self) -> None:
        self.add_files("TABLES")
        if any(option["name"] == "PREFECTURE" for option in self.declared["options"]):
            self.add_prefecture("all")
        self.add_options("reading")
        self.add_options("selecting", leading=["AREA"])

    def add_groups(self, option: dict[str, Any]) -> None:
        """A table to pick, or a column's name to type."""
        file = core.QgsProcessingParameterFile("GROUPS_FILE", label_of("GROUPS_FILE"), optional=True)
        self.add(file, is_advanced=not option["leading"])
        self.add(parameter_for(option, self.key), is_advanced=True)

    def add_standard(self) -> None:
        countries = named_choices("COUNTRY", ["none"])
        for code, name in packed("places")["countries"].items():
            countries[code] = f"{code} {find('countries', code, name)}"
        standards = named_choices("STANDARD", _STANDARDS)
        self.add(choice("STANDARD", label_of("STANDARD"), standards), is_advanced=True)
        self.add(choice("COUNTRY", label_of("COUNTRY"), countries), is_advanced=True)
        file = core.QgsProcessingParameterFile("STANDARD_FILE", label_of("STANDARD_FILE"), optional=True)
        self.add(file, is_advanced=True)

    def add_layer(self) -> None:
        polygons = [core.QgsProcessing.SourceType.TypeVectorPolygon]
        self.add(core.QgsProcessingParameterFeatureSource("INPUT", label_of("INPUT"), polygons))
        self.add_field("CODE")
        self.add_field("NAME", optional=True)

    def add_field(
        self, name: str, optional: bool = False, label: str = "", is_advanced: bool = False
    ) -> None:
        default = None if optional else name.lower()
        label = label or label_of(name)
        self.add(
            core.QgsProcessingParameterField(name, label, default, "INPUT", optional=optional), is_advanced
        )

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        values: dict[str, Any] = super().options(parameters, context)
        rates = values.pop("STANDARD_FILE", None)
        country = values.pop("COUNTRY", None)
        if country and (rates or values["STANDARD"]):
            raise Refusal(say("two_standards"))
        values["STANDARD"] = rates or country or values.get("STANDARD")
        groups = values.pop("GROUPS_FILE", None)
        if groups and values["GROUPS"]:
            raise Refusal(say("two_groupings"))
        values["GROUPS"] = groups or values.get("GROUPS")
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
        if not self.output.lower().endswith(".gpkg"):  # a table has no maps to load
            super().run_command(command, arguments, context, feedback)
            return
        with self.loaded.released(feedback):
            super().run_command(command, arguments, context, feedback)
        titles = {
            table: title
            for table, title in default_titles(self.output).items()
            if table not in self.loaded.tables
        }
        arrived = dict.fromkeys(titles)
        for table, title in titles.items():
            details = core.QgsProcessingContext.LayerDetails(title, context.project(), table)
            details.forceName = True
            _STYLERS.append(_Styler(table, self.declared["shown"], arrived))
            details.setPostProcessor(_STYLERS[-1])
            context.addLayerToLoadOnCompletion(f"{self.output}|layername={table}", details)
