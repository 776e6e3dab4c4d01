"""Layers that are loaded from a GeoPackage which geofert is about to replace.

Windows cannot replace a file that QGIS has open, and elsewhere QGIS would go on reading the old one.
So the layers read a copy while geofert runs, and then return to the file.
"""

from __future__ import annotations

import re
import shutil
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import canonicalize

from qgis.core import (
    QgsDataProvider,
    QgsMapLayer,
    QgsProcessingUtils,
    QgsProviderRegistry,
    QgsReadWriteContext,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QObject, QThread, pyqtSignal, pyqtSlot
from qgis.PyQt.QtXml import QDomDocument

from .errors import Cancelled, Refusal
from .titles import default_titles, stored_maps
from .words import say

_KINDS = QgsMapLayer.StyleCategory
_STORED_PARTS = (
    _KINDS.Symbology,
    _KINDS.Labeling,
    _KINDS.Fields,
    _KINDS.Forms,
    _KINDS.AttributeTable,
    _KINDS.MapTips,
)
_RANDOM_ID = re.compile(r"\{[0-9a-f-]{36}\}")

_WAITING: set[LoadedLayers] = set()  # alive until their layers are back, even if the algorithm is gone


def _parts(layer: Any) -> dict[str, Any]:
    return QgsProviderRegistry.instance().decodeUri("ogr", layer.source())


def _reads(layer: Any, path: str) -> bool:
    with suppress(OSError):
        return layer.providerType() == "ogr" and Path(_parts(layer)["path"]).samefile(path)
    return False


def _point(layer: Any, source: str) -> None:
    layer.setDataSource(source, layer.name(), "ogr", QgsDataProvider.ProviderOptions())


def _titles(path: str) -> dict[str, str]:
    """By table for the default maps, and by id for those of the stored project."""
    with suppress(sqlite3.Error):
        maps = {_as_released(key): one.title for key, one in stored_maps(path).items()}
        return {**default_titles(path), **maps}
    return {}


def _as_released(layer_id: str) -> str:
    """Earlier releases did not end a map's id with underscores."""
    return layer_id.rstrip("_")


class LoadedLayers(QObject):
    """Make it on the main thread. Its signals carry the work there from the algorithm's thread."""

    _leaving = pyqtSignal()
    _returning = pyqtSignal()

    def __init__(self, project: Any, path: str) -> None:
        super().__init__()
        self._project = project
        self._path = path
        layers = [one for one in project.mapLayers().values() if _reads(one, path)] if project else []
        self.tables = {_parts(layer).get("layerName") for layer in layers}
        self._sources = {layer.id(): layer.source() for layer in layers}
        self._edited = [layer.name() for layer in layers if layer.isEditable()]
        self._was_read_only = {layer.id(): layer.readOnly() for layer in layers}
        self._copy = ""
        self._has_left = threading.Event()
        self._leaving.connect(self._leave)
        self._returning.connect(self._return)

    @contextmanager
    def released(self, feedback: Any) -> Iterator[None]:
        if not self._sources:
            yield
            return
        if self._edited:
            raise Refusal(say("being_edited", layer=self._edited[0]))
        self._copy = QgsProcessingUtils.generateTempFilename("before.gpkg")
        shutil.copyfile(self._path, self._copy)
        _WAITING.add(self)
        self._leaving.emit()
        if QThread.currentThread() == self.thread():
            # QGIS closes its pooled connections from the event loop, which a script holds up.
            QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
        try:
            while not self._has_left.wait(0.1):
                if feedback.isCanceled():
                    raise Cancelled
            yield
        finally:
            self._returning.emit()

    def _layers(self) -> list[Any]:
        """Those that the user has not removed meanwhile."""
        return [layer for layer in map(self._project.mapLayer, self._sources) if layer is not None]

    @pyqtSlot()
    def _leave(self) -> None:
        try:
            self._project.writeMapLayer.connect(self._save_true_source)
            for layer in self._layers():
                parts = {**_parts(layer), "path": self._copy}
                _point(layer, QgsProviderRegistry.instance().encodeUri("ogr", parts))
                layer.setReadOnly(True)  # edits to the copy would be lost
        finally:
            self._has_left.set()

    def _save_true_source(self, layer: Any, element: Any, document: Any) -> None:
        """A project that is saved during the run must not point at the copy."""
        if layer.id() in self._sources:
            path, bar, rest = self._sources[layer.id()].partition("|")
            source = self._project.writePath(path) + bar + rest
            element.firstChildElement("datasource").firstChild().setNodeValue(source)
            element.setAttribute("readOnly", int(self._was_read_only[layer.id()]))

    @pyqtSlot()
    def _return(self) -> None:
        self._project.writeMapLayer.disconnect(self._save_true_source)
        old_titles = _titles(self._copy)
        new_titles = _titles(self._path)
        for layer in self._layers():
            untouched = untouched_parts(layer)
            _point(layer, self._sources[layer.id()])
            layer.setReadOnly(self._was_read_only[layer.id()])
            # A style or a name of the user's own is kept; geofert's follow the new numbers.
            restore_parts(layer, untouched)
            for key in (_as_released(layer.id()), _parts(layer).get("layerName", "")):
                if layer.name() == old_titles.get(key) and key in new_titles:
                    layer.setName(new_titles[key])
            layer.triggerRepaint()
        _WAITING.discard(self)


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
