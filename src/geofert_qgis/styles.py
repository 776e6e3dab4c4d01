"""Tell the parts of a layer's style that the user changed from those that geofert stored."""

from __future__ import annotations

import re
from typing import Any
from xml.etree.ElementTree import canonicalize

from qgis.core import QgsMapLayer, QgsReadWriteContext, QgsVectorLayer
from qgis.PyQt.QtXml import QDomDocument

_KINDS = QgsMapLayer.StyleCategory
_STORED_PARTS = (_KINDS.Symbology, _KINDS.Labeling, _KINDS.Fields, _KINDS.MapTips)
_RANDOM_ID = re.compile(r"\{[0-9a-f-]{36}\}")


def _exported(layer: Any, part: Any) -> Any:
    document = QDomDocument()
    layer.exportNamedStyle(document, QgsReadWriteContext(), part)
    return document


def _text(layer: Any, part: Any) -> str:
    return canonicalize(_RANDOM_ID.sub("", _exported(layer, part).toString()), strip_text=True)


def _as_stored(layer: Any) -> Any:
    return QgsVectorLayer(layer.source(), "", "ogr")


def untouched_parts(layer: Any) -> list[Any]:
    stored = _as_stored(layer)
    return [part for part in _STORED_PARTS if _text(layer, part) == _text(stored, part)]


def restore_parts(layer: Any, parts: list[Any]) -> None:
    """Take these parts from the style that the layer's file holds now."""
    stored = _as_stored(layer)
    for part in parts if stored.isValid() else []:
        layer.importNamedStyle(_exported(stored, part), part)
    layer.emitStyleChanged()
