"""Run inside the QGIS desktop (--code), in a new profile: install the zip, use it, and report as JSON.

The working folder holds the inputs.
"""

import json
import os
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from qgis.core import Qgis, QgsApplication, QgsProcessingException, QgsProcessingFeedback, QgsProject
from qgis.PyQt.QtCore import QEventLoop, QTimer
from qgis.PyQt.QtWidgets import QMessageBox
from qgis.utils import iface

HERE = Path(os.environ["GEOFERT_TEST_FOLDER"])
HOME = Path(QgsApplication.qgisSettingsDirPath()) / "geofert"
WORKBOOKS = [str(HERE / "women; $(x).xlsx"), str(HERE / "births.xlsx")]


class Person:
    """Answers the plugin's questions, and remembers them."""

    def __init__(self):
        self.questions = []
        self.agrees = False
        self.timer = QTimer()
        self.timer.timeout.connect(self.look)
        self.timer.start(100)

    def look(self):
        box = QgsApplication.activeModalWidget()
        if isinstance(box, QMessageBox):
            self.questions.append(box.text())
            box.grab().save(str(HERE / "question.png"))
            roles = QMessageBox.ButtonRole
            wanted = roles.AcceptRole if self.agrees else roles.RejectRole
            next(button for button in box.buttons() if box.buttonRole(button) == wanted).click()


def layers():
    return list(QgsProject.instance().mapLayers().values())


def press_run(parameters):
    """As from the toolbox, where the work is on another thread."""
    dialog = processing.createAlgorithmDialog("geofert:run", parameters)
    dialog.resize(1000, 760)
    dialog.show()
    loop = QEventLoop()
    dialog.algorithmFinished.connect(loop.quit)
    QTimer.singleShot(0, dialog.runAlgorithm)
    loop.exec()
    dialog.grab().save(str(HERE / "log.png"))
    dialog.hide()
    view = iface.layerTreeView()
    return {
        "names": sorted(layer.name() for layer in layers()),
        "shown": [layer.name() for layer in QgsProject.instance().layerTreeRoot().checkedLayers()],
        "tfr": [one["tfr_indirect"] for layer in layers() if is_main(layer) for one in layer.getFeatures()],
        "is_legend_open": view.isExpanded(view.currentIndex()) and is_main(view.currentLayer()),
        "renderers": [layer.renderer().type() for layer in layers()],
    }


def is_main(layer):
    return layer.source().endswith("run.gpkg|layername=fertility")


def use():
    pyplugin_installer.instance().installFromZipFile(str(HERE / "geofert.zip"))
    person = Person()
    report = {"qgis": Qgis.version()}
    os.environ.update(PYTHONHOME="/nowhere", PROJ_LIB="/nowhere")  # as in QGIS on Windows
    parameters = {"TABLES": WORKBOOKS, "OUTPUT": str(HERE / "run.gpkg")}
    try:
        processing.run("geofert:run", parameters, feedback=QgsProcessingFeedback())
    except QgsProcessingException as error:
        report["declined"] = {"error": str(error), "has_folder": HOME.exists()}
    person.agrees = True
    report["first"] = press_run(parameters)
    report["again"] = press_run({**parameters, "OVERWRITE": True, "COUNTRY": 1})
    report["questions"] = person.questions
    report["environments"] = [folder.name for folder in HOME.iterdir()]
    return report


def finish():
    try:
        report = use()
    except Exception:
        report = {"crash": traceback.format_exc()}
    (HERE / "report.json").write_text(json.dumps(report))
    os._exit(0)


QTimer.singleShot(0, finish)
