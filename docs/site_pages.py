"""What the site adds to the Markdown: a menu from the README's links, and the API reference."""

import inspect
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import geofert
from geofert.accessor import FertilityAccessor
from geofert.table.results import Result

ACCESSOR = "geofert.accessor.FertilityAccessor"
# Public functions return these, but no public module exports them.
RETURNED = [
    "geofert.analyses.questions.change_account.ChangeAccount",
    "geofert.analyses.questions.regression_result.Regression",
    "geofert.workflow.archive.Archive",
    "geofert.analyses.questions.contrast.Contrast",
    "geofert.estimators.comparison.StandardComparison",
]
DATA_MENU = """
```{toctree}
:caption: Bundled data
:hidden:
:glob:

**/README
```
"""


def public_modules() -> list[ModuleType]:
    members = (getattr(geofert, name) for name in dir(geofert))
    return [geofert, *filter(inspect.ismodule, members)]


def public_names(module: ModuleType) -> Iterator[tuple[str, object]]:
    for name in module.__all__:
        yield f"{module.__name__}.{name}", getattr(module, name)


def directive(name: str, value: object) -> str:
    if inspect.isfunction(value):
        return f".. autofunction:: {name}"
    if not inspect.isclass(value):
        return f".. py:data:: {name.rpartition('.')[2]}\n   :value: {value!r}"
    if issubclass(value, Exception):
        return f".. autoexception:: {name}"
    if issubclass(value, tuple) or name.startswith("geofert.analyses."):  # its docstring has the fields
        return f".. autoclass:: {name}"
    # A result is never built by hand, so its arguments are left out.
    signature = "()" if issubclass(value, Result) else ""
    return f".. autoclass:: {name}{signature}\n   :members:"


def section(title: str, directives: list[str]) -> str:
    return f"\n## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(directives) + "\n```\n"


def reference() -> str:
    sections = []
    for module in public_modules():
        # Functions first: they are what a reader looks for.
        names = sorted(public_names(module), key=lambda pair: not inspect.isfunction(pair[1]))
        directives = [f".. automodule:: {module.__name__}", *(directive(*pair) for pair in names)]
        sections.append(section(module.__name__, directives))
    accessor = f".. autoclass:: {ACCESSOR}()\n   :members:\n   :member-order: bysource"
    sections.insert(1, section("frame.fertility", [accessor]))
    sections.append(section("Other results", [f".. autoclass:: {name}()\n   :members:" for name in RETURNED]))
    return "".join(sections)


def menu(readme: str) -> str:
    """The pages that the README links to, in its order, and then the data's. Sphinx warns of any other."""
    pages = "\n".join(dict.fromkeys(re.findall(r"\]\((docs/[\w.]+|README\.\w+)\.md\)", readme)))
    return f"\n```{{toctree}}\n:hidden:\n\n{pages}\n```\n{DATA_MENU}"


def complete_page(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "README":
        source[0] += menu(source[0])
    elif page == "docs/api":
        source[0] += reference()


def check_reference(app: Sphinx, environment: BuildEnvironment) -> None:
    """Autodoc would pass over a missing docstring in silence."""
    methods = {
        f"{ACCESSOR}.{name}": value for name, value in vars(FertilityAccessor).items() if name[0] != "_"
    }
    exported = dict(pair for module in public_modules() for pair in public_names(module))
    for name, value in (exported | methods).items():
        is_described = value.__doc__ and "{options}" not in value.__doc__
        if not is_described or name not in environment.domains["py"].objects:
            logging.getLogger(__name__).warning(f"{name} is public, but has no finished docstring.")


def add_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    app.connect("source-read", complete_page)
    app.connect("env-check-consistency", check_reference)
    app.connect("build-finished", add_index)
