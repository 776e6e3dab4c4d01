"""What maps and plots share: a font with Japanese letters, and reproducible files."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from geofert.export.files import replacing, require_writable

INK, BLUE, ORANGE, GREY = "#333333", "#225ea8", "#d95f02", "#969696"
_NO_DATES: dict[str, dict[str, Any]] = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
SUFFIXES = tuple(_NO_DATES)


@cache
def _japanese_font() -> str:
    """IPAexGothic, from matplotlib-fontja. Importing that package would change the caller's settings."""
    spec = find_spec("matplotlib_fontja")
    path = next(Path(spec.origin or "" if spec else "").parent.rglob("*.ttf"))
    font_manager.fontManager.addfont(path)
    return font_manager.FontProperties(fname=path).get_name()


@contextmanager
def house_style() -> Iterator[None]:
    settings: Any = {
        "font.family": ["DejaVu Sans", _japanese_font()],
        "font.size": 9,
        "text.parse_math": False,  # a dollar sign in a user's text is a dollar sign
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.titlelocation": "left",
        "legend.frameon": False,
        "hatch.linewidth": 0.35,
        "pdf.fonttype": 42,
        "svg.hashsalt": "geofert",
    }
    with matplotlib.rc_context(settings):
        yield


class Picture(Figure):
    """A Figure that keeps the house style when it is saved, and shows in a notebook."""

    def savefig(self, fname: Any, **options: Any) -> None:
        with house_style():
            super().savefig(fname, **options)

    def png(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=130)
        return file.getvalue()

    def _repr_png_(self) -> bytes:
        return self.png()


def figure_of(axes: Axes) -> Any:
    """The whole figure, even of axes in a subfigure."""
    return axes.figure.figure


def write_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    """A PNG, SVG or PDF file, by the name's ending."""
    require_writable(path, overwrite, *SUFFIXES)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=250, metadata=_NO_DATES[path.suffix.lower()])
