"""The entry point of geofert's own analyses. Importing it declares every one in this package."""

import pkgutil
from importlib import import_module

from geofert import analyses

for module in pkgutil.walk_packages(analyses.__path__, f"{analyses.__name__}."):
    import_module(module.name)
