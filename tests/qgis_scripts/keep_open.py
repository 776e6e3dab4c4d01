"""Run by QGIS's own Python: a QGIS that stays open, and does what a user would.

Each line of input is a JSON list of an action and its arguments, and is answered by one line of JSON.
"""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsField,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QEvent, QSize, QTimer, QVariant
from qgis.PyQt.QtWidgets import QApplication, QMessageBox


def fertility():
    layers = QgsProject.instance().mapLayers().values()
    return next(layer for layer in layers if layer.source().endswith("layername=fertility"))


def drag_in(path):
    QgsProject.instance().addMapLayer(QgsVectorLayer(f"{path}|layername=fertility", "fertility", "ogr"))
    return fertility().isValid()


def open_project(path, name):
    project = QgsProject.instance()
    project.read(f"geopackage:{path}?projectName={name}")
    return {"title": project.title(), "valid": all(one.isValid() for one in project.mapLayers().values())}


def save_project(path, name, title):
    QgsProject.instance().setTitle(title)
    return QgsProject.instance().write(f"geopackage:{path}?projectName={name}")


def agree():
    """QGIS 3.22 asks before it saves over a style."""
    for window in QApplication.topLevelWidgets():
        if isinstance(window, QMessageBox):
            window.button(QMessageBox.Yes).click()


def save_style(name, opacity, as_default):
    fertility().setOpacity(opacity)
    QTimer.singleShot(0, agree)
    return fertility().saveStyleToDatabase(name, "", as_default, "")


def opacity():
    return fertility().opacity()


def style_names():
    of_this_layer, _, names, *_ = fertility().listStylesInDatabase()
    return names[:of_this_layer]


def save_metadata(abstract):
    metadata = fertility().metadata()
    metadata.setAbstract(abstract)
    fertility().setMetadata(metadata)
    return fertility().saveDefaultMetadata()[1]


def values(column):
    """Drawn first, because drawing has connections of its own."""
    settings = QgsMapSettings()
    settings.setLayers([fertility()])
    settings.setExtent(fertility().extent())
    settings.setOutputSize(QSize(100, 100))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return {feature["code"]: feature[column] for feature in fertility().getFeatures()}


def reload():
    fertility().reload()
    return {"count": fertility().featureCount(), "columns": fertility().fields().names()}


def start_editing():
    return fertility().startEditing()


def add_column(name):
    return fertility().addAttribute(QgsField(name, QVariant.Double))


def type_in(column, value):
    return fertility().changeAttributeValue(1, fertility().fields().indexOf(column), value)


def stop_editing(save):
    return fertility().commitChanges() if save else fertility().rollBack()


def close_project():
    QgsProject.instance().clear()
    QgsApplication.sendPostedEvents(None, QEvent.DeferredDelete)


application = QgsApplication([], True)
application.initQgis()
for line in sys.stdin:
    action, *arguments = json.loads(line)
    print(json.dumps(globals()[action](*arguments)), flush=True)
close_project()
