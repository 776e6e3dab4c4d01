"""The analyses that are installed. geofert's own come in as any package's do, by an entry point."""

from importlib.metadata import EntryPoint, entry_points
from typing import TYPE_CHECKING

from geofert.messages import journal

if TYPE_CHECKING:
    from geofert.analyses import Analysis

GROUP = "geofert.analyses"
# As in pyproject.toml. The copy of geofert inside the QGIS plugin has no metadata to say it.
BUILT_IN = EntryPoint("geofert", "geofert.analyses.built_in", GROUP)

DECLARED: dict[str, "Analysis"] = {}  # filled by @analysis, as each module is imported
_failures: dict[EntryPoint, str | None] = {}


def outside() -> list[EntryPoint]:
    """The entry points of other packages."""
    return sorted((one for one in entry_points(group=GROUP) if one != BUILT_IN), key=lambda one: one.name)


def analyses() -> dict[str, "Analysis"]:
    """Every analysis by name, in the order of ``run``."""
    if not _failures:
        _load()
    return dict(sorted(DECLARED.items(), key=lambda pair: (pair[1].order, pair[0])))


def _load() -> None:
    BUILT_IN.load()
    _failures[BUILT_IN] = None
    for point in outside():
        before = set(DECLARED)
        try:
            point.load()
        except (Exception, SystemExit) as error:
            _failures[point] = f"{type(error).__name__}: {error}"
            for name in set(DECLARED) - before:
                del DECLARED[name]


def working() -> list[EntryPoint]:
    """Those of other packages' entry points that could be loaded."""
    analyses()
    return [point for point in outside() if point not in _failures]


def warn_of_failures() -> None:
    """Name each plug-in that could not be loaded."""
    analyses()
    for point, error in _failures.items():
        if error:
            journal.warn(
                "The plug-in {name} ({module}) cannot be loaded, and is left out. {error}",
                name=point.name,
                module=point.value,
                error=error,
            )
