"""Use the unpacked plugin in QGIS without a desktop, as qgis_process does, and print a report as JSON.

Arguments: the name of one of the scenes below, QGIS's language, and the scene's own arguments.
The working folder holds the inputs.
"""

import json
import os
import sys
from contextlib import suppress
from pathlib import Path

from qgis.core import (
    QgsApplication,
    QgsNetworkAccessManager,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsSettings,
    QgsSingleSymbolRenderer,
    QgsSymbol,
)
from qgis.PyQt.QtCore import QLockFile

HERE = Path.cwd()
application = QgsApplication([], False, str(HERE / "profile"))
application.initQgis()
QgsSettings().setValue("locale/overrideFlag", True)
QgsSettings().setValue("locale/userLocale", sys.argv[2])
sys.path.append(str(Path(QgsApplication.pkgDataPath()) / "python" / "plugins"))

import processing  # noqa: E402
from processing.core.ProcessingConfig import ProcessingConfig  # noqa: E402

import geofert_qgis  # noqa: E402

ProcessingConfig.initialize()
plugin = geofert_qgis.classFactory(None)
plugin.initProcessing()
project = QgsProject.instance()
HOME = Path(QgsApplication.qgisSettingsDirPath()) / "geofert"


class Feedback(QgsProcessingFeedback):
    def __init__(self, on_step=None):
        super().__init__()
        self.steps, self.log, self.on_step = [], [], on_step

    def setProgressText(self, text):
        self.steps.append(text)
        if self.on_step:
            self.on_step(self)

    def pushConsoleInfo(self, text):
        self.log.append(text)


def here(*names):
    return [str(HERE / name) for name in names]


def use_own(path):
    ProcessingConfig.setSettingValue("GEOFERT_COMMAND", path)


def name_of(layer):
    return layer.name().replace("\n", "")


def run(algorithm, on_step=None, **parameters):
    feedback = Feedback(on_step)
    try:
        processing.runAndLoadResults(f"geofert:{algorithm}", parameters, feedback=feedback)
    except QgsProcessingException as error:
        return {"error": str(error), "log": feedback.log}
    return {
        "steps": feedback.steps,
        "renderers": {name_of(layer): layer.renderer().type() for layer in project.mapLayers().values()},
        "shown": [name_of(layer) for layer in project.layerTreeRoot().checkedLayers()],
        "top": [node.name() for node in project.layerTreeRoot().children()],
    }


def describe():
    def of_parameter(one):
        return {
            "label": one.description(),
            "tip": one.help(),
            "is_advanced": bool(one.flags() & one.Flag.FlagAdvanced),
            "choices": one.options() if one.type() == "enum" else [],
            "values": one.metadata().get("values", []),
            "default": one.defaultValue() if one.type() == "enum" else None,
        }

    return {
        algorithm.name(): {
            "title": algorithm.displayName(),
            "command": getattr(algorithm, "command", None),
            "help": algorithm.shortHelpString(),
            "parameters": {one.name(): of_parameter(one) for one in algorithm.parameterDefinitions()},
        }
        for algorithm in plugin.provider.algorithms()
    }


def describe_again_in(locale):
    first = describe()
    plugin.unload()
    QgsSettings().setValue("locale/userLocale", locale)
    plugin.initProcessing()
    return [first, describe()]


def refusals():
    report = {"unasked": run("run", TABLES=["a.csv"], OUTPUT="a.gpkg"), "has_folder": HOME.exists()}
    HOME.mkdir()
    lock = QLockFile(str(HOME / "installing.lock"))
    lock.lock()
    report["busy"] = run("install")
    lock.unlock()
    report["two_standards"] = run("run", TABLES=["a.csv"], STANDARD=1, COUNTRY=1, OUTPUT="a.gpkg")
    for name in ("old_geofert", "no_program"):
        use_own(*here(name))
        report[name] = run("run", TABLES=["a.csv"], OUTPUT="a.gpkg")
    use_own(*here("echo_geofert"))
    report["run"] = run(
        "run",
        TABLES=["-a.csv"],
        IN_PREFECTURE=31,
        PREFECTURE="島根県；33",
        BASIS=1,
        COUNTRY=1,
        OUTPUT="a.gpkg",
    )
    report["two_groupings"] = run(
        "aggregate", TABLES=["a.csv"], GROUPS="a", GROUPS_FILE="my groups.xlsx", OUTPUT="a.gpkg"
    )
    report["groups"] = run("aggregate", TABLES=["a.csv"], GROUPS_FILE="my groups.xlsx", OUTPUT="a.gpkg")
    report["exists"] = run("run", TABLES=["a.csv"], OUTPUT=here("no_program.gpkg")[0])
    report["pages"] = run("profile", RESULTS=["a.gpkg"], IN_PREFECTURE=1, CREDIT="企画課; 係", OUTPUT="a.pdf")
    report["profile"] = run("profile", RESULTS=["a.gpkg", "b.gpkg"], AREA="京丹後市", LANG=0, OUTPUT="a.pdf")
    return report


def through_proxy(port):
    settings = {
        "proxyEnabled": True,
        "proxyType": "HttpProxy",
        "proxyHost": "127.0.0.1",
        "proxyPort": port,
        "proxyUser": "town hall",
        "proxyPassword": "p@ss/word",
    }
    for name, value in settings.items():
        QgsSettings().setValue(f"proxy/{name}", value)
    QgsNetworkAccessManager.instance().setupDefaultProxyAndCache()  # as the Options dialog does
    return {**run("install"), "left": [one.name for one in HOME.iterdir()]}


def every_algorithm(python):
    use_own(python)
    (layer,) = here("layer.gpkg")
    workbooks = here("women; $(x).xlsx", "births.xlsx")
    jobs = {
        "moran": {"INPUT": layer, "CODE": "ID", "VARIABLE": "出生", "AGAINST": "population", "KERNEL": 1},
        "decompose": {"TABLES": here("marriage.gpkg")},
        "aggregate": {"TABLES": workbooks, "GROUPS": "prefecture"},
        "contrast": {"TABLES": workbooks, "FIRST": "31201", "SECOND": "31202"},
        "change": {"TABLES": here("panel.gpkg"), "BEFORE": "2015", "AFTER": "2021"},
        "regress": {"TABLES": here("panel.gpkg"), "FORMULA": "log(population)"},
        "forecast": {"TABLES": workbooks, "YEARS": 3, "IN_PREFECTURE": 31},
        "project": {"TABLES": here("people.gpkg", "periods.csv"), "UNTIL": 2030, "NO_MIGRATION": True},
    }
    report = {}
    for name, parameters in jobs.items():
        project.clear()
        report[name] = run(name, OUTPUT=here(f"{name}.gpkg")[0], **parameters)
    project.clear()
    report["xlsx"] = run("run", TABLES=workbooks, OUTPUT=here("run.xlsx")[0])
    report["csv"] = run("forecast", TABLES=workbooks, OUTPUT=here("forecast.CSV")[0])
    report["workbook"] = run("workbook", RESULTS=here("forecast.gpkg")[0], OUTPUT=here("forecast.xlsx")[0])
    report["report"] = run(
        "report", RESULTS=here("decompose.gpkg")[0], MORE=here("change.gpkg"), OUTPUT=here("atlas.html")[0]
    )
    return report


def cancel_while_writing(python):
    use_own(python)
    return run("run", Feedback.cancel, TABLES=["a.csv"], OUTPUT=here("out/a.gpkg")[0], OVERWRITE=True)


def outside_analysis(python, *tables):
    use_own(python)
    return run("shortfall", TABLES=list(tables), REPLACEMENT=20, OUTPUT=here("shortfall.gpkg")[0])


def is_open(path):
    """Windows refuses to replace a file for as long as this is true."""
    held = []
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            held.append(str(link.readlink()))
    return any(name.startswith(path) for name in held)


def rerun(python):
    use_own(python)
    output, source, saved = here("smooth.gpkg", "layer.gpkg", "saved.qgs")
    parameters = {"INPUT": source, "CODE": "ID", "BIRTHS": "出生", "YEAR": 2021, "OUTPUT": output}
    run("smooth", **parameters)
    (layer,) = [one for one in project.mapLayers().values() if one.source().endswith("=fertility")]
    (clusters,) = [one for one in project.mapLayers().values() if one.source().endswith("=clusters")]
    clusters.setMapTipTemplate("my tip")
    own = project.addMapLayer(layer.clone())
    own.setName("mine")
    own.setRenderer(QgsSingleSymbolRenderer(QgsSymbol.defaultSymbol(own.geometryType())))
    own.setSubsetString("code <> '31201'")

    def state():
        return {
            "tfr": [feature["tfr_indirect"] for feature in layer.getFeatures()],
            "name": layer.name(),
            "legend": clusters.renderer().legendSymbolItems()[0].label(),
            "heading": layer.attributeAlias(layer.fields().indexOf("tfr_smoothed")),
            "source": layer.source(),
            "is_read_only": layer.readOnly(),
            "own": [own.name(), own.renderer().type(), own.subsetString(), clusters.mapTipTemplate()],
            "own_tfr": [feature["tfr_indirect"] for feature in own.getFeatures()],
            "tables": sorted(one.source().split("|")[1] for one in project.mapLayers().values()),
        }

    def spy(feedback):
        if feedback.steps[-1] == "Writing":
            report["open_meanwhile"] = is_open(output)
            project.write(saved)

    report = {"before": state(), "open_before": is_open(output)}
    changed = {**parameters, "BIRTHS": "doubled", "YEAR": 2020, "OVERWRITE": True}
    layer.startEditing()
    report["editing"] = run("smooth", **changed)
    layer.rollBack()
    run("smooth", Feedback.cancel, **changed)
    report["cancelled"] = state()
    report["rerun"] = run("smooth", spy, **changed)
    report["after"] = state()
    project.read(saved)
    report["saved"] = [[one.source().split("|")[0], one.readOnly()] for one in project.mapLayers().values()]
    return report


print(json.dumps(globals()[sys.argv[1]](*sys.argv[3:])), flush=True)
os._exit(0)
