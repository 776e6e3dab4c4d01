"""Run inside the QGIS desktop (--code): install the zip, run each algorithm, and report as JSON.

The working folder holds the inputs.
"""

import json
import os
import traceback
from pathlib import Path

import processing
import pyplugin_installer
from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import Qgis, QgsApplication, QgsProcessingException, QgsProcessingFeedback, QgsProject
from qgis.PyQt.QtCore import QTimer

HERE = Path(os.environ["GEOFERT_TEST_FOLDER"])


class Feedback(QgsProcessingFeedback):
    def __init__(self, cancel_at=None):
        super().__init__()
        self.steps, self.cancel_at = [], cancel_at

    def setProgressText(self, text):
        self.steps.append(text)
        if text == self.cancel_at:
            self.cancel()


def here(*names):
    return [str(HERE / name) for name in names]


def run(algorithm, **parameters):
    QgsProject.instance().clear()
    feedback = Feedback()
    try:
        processing.runAndLoadResults(
            f"geofert:{algorithm}", {"OUTPUT": here(f"{algorithm}.gpkg")[0], **parameters}, feedback=feedback
        )
    except QgsProcessingException as error:
        return {"error": str(error)}
    layers = QgsProject.instance().mapLayers().values()
    return {
        "steps": feedback.steps,
        "renderers": {layer.name(): layer.renderer().type() for layer in layers},
        "shown": [layer.name() for layer in QgsProject.instance().layerTreeRoot().checkedLayers()],
    }


def use():
    pyplugin_installer.instance().installFromZipFile(*here("geofert.zip"))
    provider = QgsApplication.processingRegistry().providerById("geofert")
    report = {"qgis": Qgis.version(), "algorithms": sorted(one.name() for one in provider.algorithms())}
    os.environ.update(PYTHONHOME="/nowhere", PROJ_LIB="/nowhere")  # as in QGIS on Windows
    workbooks, (layer,) = here("women; $(x).xlsx", "births.xlsx"), here("layer.gpkg")
    report["run"] = run("run", TABLES=workbooks)
    report["refused"] = run("run", TABLES=workbooks[1:], OUTPUT=here("refused.gpkg")[0])
    report["smooth"] = run(
        "smooth", INPUT=layer, CODE="ID", BIRTHS="出生", POPULATION="population", YEAR=2021
    )
    dialog = processing.createAlgorithmDialog(
        "geofert:smooth", {"INPUT": layer, "CODE": "ID", "BIRTHS": "出生"}
    )
    dialog.resize(900, 900)
    dialog.show()
    QgsApplication.processEvents()
    dialog.grab().save(*here("dialog.png"))
    report["moran"] = run(
        "moran", INPUT=layer, CODE="ID", VARIABLE="出生", AGAINST="population", STATISTIC=2, KERNEL=1
    )
    report["decompose"] = run("decompose", TABLES=here("marriage.gpkg"))
    report["project"] = run("project", TABLES=here("people.gpkg", "periods.csv"), UNTIL=2030)

    parameters = {"TABLES": workbooks, "OUTPUT": here("cancelled.gpkg")[0]}
    processing.run("geofert:run", parameters, feedback=Feedback(cancel_at="Reading"))
    for name in ("old_geofert", "births.xlsx"):
        ProcessingConfig.setSettingValue("GEOFERT_COMMAND", *here(name))
        report[name] = run("run", **parameters)
    return report


def finish():
    try:
        report = use()
    except Exception:
        report = {"crash": traceback.format_exc()}
    (HERE / "report.json").write_text(json.dumps(report))
    os._exit(0)


QTimer.singleShot(0, finish)
