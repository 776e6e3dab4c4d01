"""What maps and plots share: a font with Japanese letters, and reproducible files."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure

from geofert.export.files import replacing, require_writable

INK, BLUE, ORANGE, GREY = "#333333", "#225ea8", "#d95f02", "#969696"
_NO_DATES: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
SUFFIXES = tuple(f".{kind}" for kind in _NO_DATES)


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


def save(figure: Figure, file: Path | IO[bytes], kind: str, dpi: int) -> None:
    with house_style():
        figure.savefig(file, format=kind, dpi=dpi, metadata=_NO_DATES[kind])


def write_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    """A PNG, SVG or PDF file, by the name's ending."""
    require_writable(path, overwrite, *SUFFIXES)
    with replacing(path) as draft:
        save(figure, draft, path.suffix.lower()[1:], dpi=250)
