"""Estimate, test, explain and map fertility in small areas.

Importing geofert gives every GeoDataFrame the ``fertility`` accessor. The methods are also plain functions
in ``estimators``, ``smoothing``, ``spatial``, ``decomposition`` and ``projection``.
"""

import sys
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

import wrapt

from geofert._moved import MOVED, MovedModules
from geofert._version import __version__
from geofert.messages import GeofertError, GeofertWarning, InputError, ModelError, OutputError

if TYPE_CHECKING:
    from geofert.workflow.archive import read_geopackage
    from geofert.workflow.reading import read, read_censuses, read_table
    from geofert.world.example import example

__all__ = [
    "GeofertError",
    "GeofertWarning",
    "InputError",
    "ModelError",
    "OutputError",
    "__version__",
    "example",
    "read",
    "read_censuses",
    "read_geopackage",
    "read_table",
]
_MODULE_OF = {"example": "world.example", "read_geopackage": "workflow.archive"}
_SUBPACKAGES = (
    "analyses",
    "decomposition",
    "estimators",
    "japan",
    "projection",
    "simulation",
    "smoothing",
    "spatial",
)


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name in _SUBPACKAGES or f"geofert.{name}" in MOVED:
        return import_module(f"geofert.{name}")
    if name in __all__:
        module = _MODULE_OF.get(name, "workflow.reading")
        return getattr(import_module(f"geofert.{module}"), name)
    raise AttributeError(f"module 'geofert' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]


def _register_accessor(pandas: ModuleType) -> None:
    @pandas.api.extensions.register_dataframe_accessor("fertility")
    def accessor(frame: Any) -> Any:
        return import_module("geofert.accessor").FertilityAccessor(frame)


sys.meta_path.append(MovedModules())
wrapt.register_post_import_hook(_register_accessor, "pandas")
