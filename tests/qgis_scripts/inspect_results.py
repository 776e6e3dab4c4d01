"""Run by QGIS's own Python: what QGIS makes of a GeoPackage, as JSON. Usage: FILE FOLDER."""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsExpression,
    QgsExpressionContext,
    QgsLayoutExporter,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsProviderRegistry,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def describe(layer):
    context = QgsExpressionContext()
    context.setFeature(next(layer.getFeatures()))
    context.setFields(layer.fields())
    return {
        "valid": layer.isValid(),
        "source": layer.source(),
        "legend": [item.label() for item in layer.renderer().legendSymbolItems()],
        "aliases": layer.attributeAliases(),
        "tip": QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context),
    }


def draw(layer, path):
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(1400, 1000))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(path)


def inspect(path, folder):
    dragged = {}
    for part in QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(path):
        if (layer := QgsVectorLayer(part.uri(), part.name(), "ogr")).isSpatial():
            dragged[part.name()] = describe(layer)
            draw(layer, f"{folder}/{part.name()}.png")
    project = QgsProject.instance()
    project.read(f"geopackage:{path}?projectName=geofert")
    layout = project.layoutManager().layouts()[0]
    settings = QgsLayoutExporter.ImageExportSettings()
    settings.dpi = 100
    QgsLayoutExporter(layout).exportToImage(f"{folder}/layout.png", settings)
    return {
        "dragged": dragged,
        "project": {layer.name(): describe(layer) for layer in project.mapLayers().values()},
        "shown": [layer.name() for layer in project.layerTreeRoot().checkedLayers()],
        "groups": [group.name() for group in project.layerTreeRoot().findGroups()[0].findGroups()],
        "labels": {name: layout.itemById(name).currentText() for name in ("title", "credits")},
        "crs": project.crs().toProj(),
    }


application = QgsApplication([], False)
application.initQgis()
print(json.dumps(inspect(*sys.argv[1:])))
QgsProject.instance().clear()
