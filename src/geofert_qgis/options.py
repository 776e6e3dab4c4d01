"""geofert's options as Processing parameters, and their values as flags."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, Union

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameters,
    QgsProcessingParameterString,
)

Value = Union[str, bool, list, None]  # noqa: UP007 (some builds of QGIS have Python 3.9)
_SEPARATOR = ";"


def declared_options(group: str) -> list[dict[str, Any]]:
    """A group of options, from the list that geofert put in the plugin's zip."""
    return json.loads(Path(__file__).with_name("options.json").read_text(encoding="utf-8"))[group]


def parameter_for(option: dict[str, Any]) -> Any:
    name = option["name"]
    kind = option["kind"]
    label = option["help"].split(". ")[0].removesuffix(".")
    if kind == "choice":
        parameter = QgsProcessingParameterEnum(name, label, option["choices"], defaultValue=0)
    elif kind == "switch":
        parameter = QgsProcessingParameterBoolean(name, label, defaultValue=False)
    elif kind == "file":
        parameter = QgsProcessingParameterFile(name, label, optional=True)
    elif kind in ("integer", "number"):
        types = QgsProcessingParameterNumber.Type
        number_type = types.Integer if kind == "integer" else types.Double
        parameter = QgsProcessingParameterNumber(name, label, number_type, optional=True, minValue=0)
    elif kind == "list":
        parameter = QgsProcessingParameterString(name, f"{label} (several with {_SEPARATOR})", optional=True)
        parameter.setMetadata({"is_list": True})
    else:
        parameter = QgsProcessingParameterString(name, label, optional=True)
    parameter.setHelp(option["help"])
    return parameter


def value_of(definition: Any, parameters: dict[str, Any], context: Any) -> Value:
    """What the user entered. None for a default, which is left to geofert, and for what is no option."""
    kind = definition.type()
    arguments = (definition, parameters, context)
    if kind == "enum":
        place = QgsProcessingParameters.parameterAsEnum(*arguments)
        return definition.options()[place] if place else None
    if kind == "boolean":
        return QgsProcessingParameters.parameterAsBoolean(*arguments)
    if kind == "file":
        return QgsProcessingParameters.parameterAsFile(*arguments)
    text = QgsProcessingParameters.parameterAsString(*arguments) if kind in ("number", "string") else None
    if text and definition.metadata().get("is_list"):
        return [part.strip() for part in text.split(_SEPARATOR)]
    return text


def flags_for(values: dict[str, Value]) -> list[str]:
    """A parameter LIKE_THIS becomes ``--like-this``."""
    flags = []
    for name, value in values.items():
        flag = f"--{name.lower().replace('_', '-')}"
        for one in filter(None, value if isinstance(value, list) else [value]):
            flags.append(flag if one is True else f"{flag}={one}")
    return flags
