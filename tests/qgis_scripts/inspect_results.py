"""Run by QGIS's own Python: what QGIS makes of a GeoPackage, as JSON. Usage: FILE FOLDER."""

import json
import sys

from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsExpression,
    QgsExpressionContext,
    QgsExpressionContextUtils,
    QgsLayoutExporter,
    QgsLayoutItemMap,
    QgsLayoutItemScaleBar,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProject,
    QgsProviderRegistry,
    QgsRectangle,
    QgsVectorLayer,
)
from qgis.PyQt.QtCore import QSize


def unwrapped(text):
    return text.replace("\n", "")


def table(layer):
    """The first columns of the attribute table, as it shows them: each heading with its cells."""
    formatters = QgsApplication.fieldFormatterRegistry()
    features = list(layer.getFeatures())
    shown = []
    for column in layer.attributeTableConfig().columns()[:10]:
        place = layer.fields().indexOf(column.name)
        widget = layer.editorWidgetSetup(place)
        show = formatters.fieldFormatter(widget.type()).representValue
        cells = [show(layer, place, widget.config(), None, one[place]) for one in features]
        shown.append([layer.attributeDisplayName(place), cells])
    return shown


def tips(layer):
    context = QgsExpressionContext()
    context.setFields(layer.fields())
    for feature in layer.getFeatures():
        context.setFeature(feature)
        yield QgsExpression.replaceExpressionText(layer.mapTipTemplate(), context)


def describe(layer):
    labels = [item.label() for item in layer.renderer().legendSymbolItems()]
    return {
        "valid": layer.isValid(),
        "source": layer.source(),
        "legend": list(map(unwrapped, labels)),
        "lines": "\n".join([layer.name(), *labels]).splitlines(),
        "id": layer.id(),
        "aliases": layer.attributeAliases(),
        "tip": next(tips(layer)),
        "names_from": layer.labeling().settings().minimumScale if layer.labelsEnabled() else None,
        "has_font": not layer.labelsEnabled() or layer.labeling().settings().format().fontFound(),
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


def draw_canvas(project, path, zoom):
    """The project as it opens, or zoomed in on the middle of its first area. Returns the names drawn."""
    root = project.layerTreeRoot()
    layers = [layer for layer in root.layerOrder() if root.findLayer(layer).isVisible()]
    view = QgsRectangle(project.viewSettings().defaultViewExtent())
    if zoom > 1:
        to_canvas = QgsCoordinateTransform(layers[-1].crs(), project.crs(), project)
        middle = next(layers[-1].getFeatures()).geometry().pointOnSurface().asPoint()
        view.scale(1 / zoom, to_canvas.transform(middle))
    settings = QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(project.crs())
    settings.setOutputSize(QSize(1200, 900))
    settings.setOutputDpi(96)
    settings.setExtent(view)
    context = QgsExpressionContext()
    context.appendScope(QgsExpressionContextUtils.mapSettingsScope(settings))
    settings.setExpressionContext(context)
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(path)
    results = job.takeLabelingResults()
    return sorted(label.labelText for label in results.labelsWithinRect(settings.visibleExtent()))


def legend_rows(layout):
    """What the legend shows once it is filtered."""
    model = layout.itemById("legend").model()
    nodes = [node for layer in model.rootGroup().findLayers() for node in model.layerLegendNodes(layer)]
    return [unwrapped(node.data(0)) for node in nodes]


def opening_view(project):
    """In degrees."""
    view = project.viewSettings().defaultViewExtent()
    if not view.crs().isValid():
        return None
    to_degrees = QgsCoordinateTransform(view.crs(), QgsCoordinateReferenceSystem("EPSG:4326"), project)
    box = to_degrees.transformBoundingBox(view)
    return [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()]


def frames(layout):
    bars = {bar.linkedMap().id(): bar for bar in layout.items() if isinstance(bar, QgsLayoutItemScaleBar)}
    found = {}
    for item in layout.items():
        if isinstance(item, QgsLayoutItemMap) and item.isVisible():
            label = layout.itemById(item.id().replace("map", "inset"))
            found[item.id()] = {
                "crs": item.crs().toProj(),
                "crs_name": item.crs().description(),
                "label": label.currentText() if label else "",
                "kilometres": bars[item.id()].unitsPerSegment() if item.id() in bars else None,
                "box": item.sceneBoundingRect().getCoords(),
            }
    return [found[name] for name in sorted(found)]


def inspect(path, folder):
    dragged = {}
    for part in QgsProviderRegistry.instance().providerMetadata("ogr").querySublayers(path):
        if (layer := QgsVectorLayer(part.uri(), part.name(), "ogr")).isSpatial():
            dragged[part.name()] = describe(layer) | {"table": table(layer), "tips": list(tips(layer))}
            draw(layer, f"{folder}/{part.name()}.png")
    project = QgsProject.instance()
    project.read(f"geopackage:{path}?projectName=geofert")
    layout = project.layoutManager().layouts()[0]
    settings = QgsLayoutExporter.ImageExportSettings()
    settings.dpi = 100
    QgsLayoutExporter(layout).exportToImage(f"{folder}/layout.png", settings)
    return {
        "dragged": dragged,
        "project": {unwrapped(layer.name()): describe(layer) for layer in project.mapLayers().values()},
        "shown": [unwrapped(layer.name()) for layer in project.layerTreeRoot().checkedLayers()],
        "groups": [unwrapped(group.name()) for group in project.layerTreeRoot().findGroups()[0].findGroups()],
        "in_view": [
            unwrapped(node.name())
            for node in project.layerTreeRoot().findGroups()[0].children()
            if not node.children()
        ],
        "labels": {
            name: layout.itemById(name).currentText() for name in ("title", "subtitle", "credits", "note")
        },
        "page": layout.pageCollection().page(0).rect().getCoords()[2:],
        "note_top": layout.itemById("note").sceneBoundingRect().top(),
        "crs": project.crs().authid(),
        "view": opening_view(project),
        "frames": frames(layout),
        "legend": legend_rows(layout),
        "legend_box": layout.itemById("legend").sceneBoundingRect().getCoords(),
        "names": draw_canvas(project, f"{folder}/canvas.png", 1),
        "names_zoomed_in": draw_canvas(project, f"{folder}/zoomed.png", 20),
    }


application = QgsApplication([], False)
application.initQgis()
print(json.dumps(inspect(*sys.argv[1:])))
QgsProject.instance().clear()
