"""Run by take_pictures.py inside QGIS: fill in the planner's dialogs, and save a picture of each."""

import json
import os
import shutil
import traceback
from pathlib import Path
from typing import Any

import processing
from qgis.core import QgsProject
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QDockWidget, QSplitter, QToolBar
from qgis.utils import iface

HOME = Path(os.environ["HOME"])
JOB = json.loads((HOME / "job.json").read_text())
TOWN, CREDIT = {"en": ("Chizu", "Planning Division"), "ja": ("智頭町", "企画課")}[JOB["lang"]]
TOTTORI = {"TABLES": JOB["tables"], "IN_PREFECTURE": 31}
RESULTS = str(HOME / "tottori.gpkg")
EARLIER = [shutil.copy(table, HOME) for table in JOB["tables"]]  # stand-ins, since they are never read
# A dialog shows only how many files were chosen. Outputs have no folder, so that no path shows.
DIALOGS = {
    "run": {**TOTTORI, "OUTPUT": "tottori.gpkg"},
    "profile": {"RESULTS": [RESULTS], "AREA": TOWN, "CREDIT": CREDIT, "OUTPUT": "chizu.pdf"},
    "forecast": {**TOTTORI, "YEARS": 10, "OUTPUT": "forecast.gpkg"},
    "project": {**TOTTORI, "UNTIL": 2048, "OUTPUT": "projection.gpkg"},
    "aggregate": {**TOTTORI, "GROUPS_FILE": "districts.xlsx", "OUTPUT": "districts.gpkg"},
    "change": {
        **TOTTORI,
        "TABLES": [*EARLIER, *JOB["tables"]],
        "AREA": TOWN,
        "BEFORE": "2018",
        "AFTER": "2021",
        "OUTPUT": "change.gpkg",
    },
}
HEIGHTS = {"project": 610, "change": 540}  # pixels, for the dialogs that need more than the others


def settle() -> None:
    loop = QEventLoop()
    QTimer.singleShot(700, loop.quit)
    loop.exec()
    iface.mapCanvas().waitWhileRendering()


def save(widget: Any, name: str) -> None:
    settle()
    widget.grab().save(str(HOME / f"{name}.png"))


def opened(name: str, parameters: dict[str, Any]) -> Any:
    dialog = processing.createAlgorithmDialog(f"geofert:{name}", parameters)
    dialog.show()
    dialog.resize(900, HEIGHTS.get(name, 490))
    dialog.findChild(QSplitter).setSizes([560, 340])
    return dialog


def show_results() -> None:
    dialog = opened("run", {**TOTTORI, "OUTPUT": RESULTS})
    loop = QEventLoop()
    dialog.algorithmFinished.connect(loop.quit)
    QTimer.singleShot(0, dialog.runAlgorithm)
    loop.exec()
    dialog.hide()
    window = iface.mainWindow()
    for part in [window.findChild(QDockWidget, "Browser"), window.statusBar()]:
        part.hide()
    for bar in window.findChildren(QToolBar):
        bar.setVisible(bar.parent() is not window)
    window.resize(1050, 460)
    iface.messageBar().clearWidgets()
    settle()
    iface.mapCanvas().zoomToFullExtent()
    save(window, "map")
    (layer,) = QgsProject.instance().layerTreeRoot().checkedLayers()
    table = iface.showAttributeTable(layer).window()
    table.resize(1230, 310)
    save(table, "table")
    table.hide()


def take() -> None:
    try:
        show_results()
        for name, parameters in DIALOGS.items():
            dialog = opened(name, parameters)
            save(dialog, name)
            dialog.hide()
    except Exception:
        os.write(2, traceback.format_exc().encode())
        os._exit(1)
    os._exit(0)  # QGIS would ask whether to save the project


QTimer.singleShot(0, take)
