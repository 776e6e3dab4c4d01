"""Released import paths whose modules have moved. Each hands its names on to the new place."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "geofert.errors": "geofert.messages",
    "geofert.pipeline": "geofert.workflow",
    "geofert.pipeline.archive": "geofert.workflow.archive",
    "geofert.pipeline.reading": "geofert.workflow.reading",
    "geofert.projection.hindsight": "geofert.projection",
    "geofert.smoothing.clipping": "geofert.smoothing.simple",
    "geofert.smoothing.local": "geofert.smoothing.simple",
    "geofert.smoothing.pooling": "geofert.smoothing.simple",
    "geofert.spatial.lagrange": "geofert.spatial",
}


class MovedModules:
    """A finder and loader for ``sys.meta_path``."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        moved = vars(import_module(MOVED[module.__name__]))
        vars(module).update({name: value for name, value in moved.items() if not name.startswith("_")})
