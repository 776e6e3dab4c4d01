"""What maps and plots share: a house style, fonts for their letters, and reproducible files."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from geofert.export.cartography.fonts import add_fallbacks, bundled_families, has_postscript_outlines
from geofert.export.files import replacing, require_writable

INK, BLUE, ORANGE, GREY = "#333333", "#225ea8", "#d95f02", "#969696"
_NO_DATES: dict[str, dict[str, Any]] = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
SUFFIXES = tuple(_NO_DATES)


@contextmanager
def house_style() -> Iterator[None]:
    settings: Any = {
        "font.family": list(bundled_families()),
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

    missing_letters: frozenset[str] = frozenset()

    def savefig(self, fname: Any, **options: Any) -> None:
        with house_style(), warnings.catch_warnings():
            for letter in self.missing_letters:  # the user has had one warning for them all
                warnings.filterwarnings("ignore", f"Glyph {ord(letter)} ")
            if has_postscript_outlines(self.findobj(Text)):
                matplotlib.rcParams["pdf.fonttype"] = 3
            super().savefig(fname, **options)

    def png(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png", dpi=130)
        return file.getvalue()

    _repr_png_ = png


def lettered(*drawn: Figure | Axes) -> Any:
    """The whole figure, once every letter in what was ``drawn`` has a font."""
    with house_style():  # looking for texts creates the ticks
        missing = add_fallbacks(text for one in drawn for text in one.findobj(Text))
    figure = drawn[0].figure.figure  # axes may be in a subfigure
    if isinstance(figure, Picture):
        figure.missing_letters |= missing
    return figure


def write_figure(figure: Figure, path: Path, overwrite: bool) -> None:
    """A PNG, SVG or PDF file, by the name's ending."""
    require_writable(path, overwrite, *SUFFIXES)
    suffix = path.suffix.lower()
    content = io.BytesIO()  # on a full disk, matplotlib would hide the reason behind an error of its own
    figure.savefig(content, format=suffix[1:], dpi=250, metadata=_NO_DATES[suffix])
    with replacing(path) as draft:
        draft.write_bytes(content.getvalue())
