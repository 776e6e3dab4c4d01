"""The QGIS Processing plugin. It runs geofert as a subprocess, because a second PROJ can crash QGIS."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin()
