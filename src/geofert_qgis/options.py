"""geofert's options as Processing parameters, and their values as flags."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Union

from qgis import core

from .words import find, language, packed, say

Value = Union[str, bool, list, None]  # noqa: UP007 (some builds of QGIS have Python 3.9)
_SEPARATOR = ";"


def declared_commands() -> dict[str, dict[str, Any]]:
    """geofert's commands that make maps of tables, from the list that it put in the plugin's zip."""
    return packed("commands")


def label_of(name: str, fallback: str = "") -> str:
    return find("labels", name, fallback or name)


def named_choices(name: str, values: Sequence[str]) -> dict[str, str]:
    return {value: find("choices", f"{name}.{value}", find("choices", value, value)) for value in values}


def choice(name: str, label: str, choices: Mapping[str, str], default: int = 0) -> Any:
    """A list that shows each value's label. Scripts and models store the position."""
    parameter = core.QgsProcessingParameterEnum(name, label, list(choices.values()), defaultValue=default)
    parameter.setMetadata({"values": list(choices)})
    return parameter


def parameter_for(option: dict[str, Any], algorithm: str) -> Any:
    """An algorithm may have a label of its own for an option."""
    name = option["name"]
    kind = option["kind"]
    optional = not option.get("required")
    label = label_of(f"{name}.{algorithm}", label_of(name, option["help"].split(". ")[0].rstrip(".")))
    if kind == "choice":
        parameter = choice(name, label, named_choices(name, option["choices"]), option.get("default", 0))
    elif kind == "switch":
        parameter = core.QgsProcessingParameterBoolean(name, label, defaultValue=False)
    elif kind == "file":
        parameter = core.QgsProcessingParameterFile(name, label, optional=optional)
    elif kind in ("integer", "number"):
        types = core.QgsProcessingParameterNumber.Type
        number_type = types.Integer if kind == "integer" else types.Double
        parameter = core.QgsProcessingParameterNumber(name, label, number_type, optional=optional, minValue=0)
    elif kind == "list":
        parameter = core.QgsProcessingParameterString(name, say("several", label=label), optional=optional)
        parameter.setMetadata({"is_list": True})
    else:
        parameter = core.QgsProcessingParameterString(name, label, optional=optional)
    tip = find("tips", name, option["help"] if language() == "en" else label)
    parameter.setHelp(f"{tip} ({_flag(name)})")  # geofert's messages call an option by its flag
    return parameter


def value_of(definition: Any, parameters: dict[str, Any], context: Any) -> Value:
    """What the user entered. None for a default, which is left to geofert, and for what is no option."""
    kind = definition.type()
    arguments = (definition, parameters, context)
    if kind == "enum":
        place = core.QgsProcessingParameters.parameterAsEnum(*arguments)
        is_default = (
            place == definition.defaultValue() and definition.name() != "LANG"
        )  # QGIS's, not geofert's
        return None if is_default else definition.metadata()["values"][place]
    if kind == "boolean":
        return core.QgsProcessingParameters.parameterAsBoolean(*arguments)
    if kind == "file":
        return core.QgsProcessingParameters.parameterAsFile(*arguments)
    if kind not in ("number", "string"):
        return None
    text = core.QgsProcessingParameters.parameterAsString(*arguments)
    if text and definition.metadata().get("is_list"):
        return [part.strip() for part in text.replace("；", _SEPARATOR).split(_SEPARATOR)]
    return text


def _flag(name: str) -> str:
    return f"--{name.lower().replace('_', '-')}"


def flags_for(values: dict[str, Value]) -> list[str]:
    """A parameter LIKE_THIS becomes ``--like-this``."""
    flags = []
    for name, value in values.items():
        for one in filter(None, value if isinstance(value, list) else [value]):
            flags.append(_flag(name) if one is True else f"{_flag(name)}={one}")
    return flags
