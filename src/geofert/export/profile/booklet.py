"""The table of several areas and a page for each, as one PDF file."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.text import Text

from geofert.export.cartography.fonts import has_postscript_outlines
from geofert.export.files import replacing, require_writable
from geofert.export.plotting.figures import house_style
from geofert.export.profile.area import Area
from geofert.export.profile.overview import draw_overview
from geofert.export.profile.page import draw_profile


def write_booklet(areas: Sequence[Area], path: Path, overwrite: bool) -> int:
    """Returns the number of pages."""
    require_writable(path, overwrite, ".pdf")
    pages = draw_overview(areas)
    first = len(pages) + 1
    pages += [draw_profile(area, number) for number, area in enumerate(areas, first)]
    with house_style(), replacing(path) as draft, warnings.catch_warnings():
        for letter in set().union(*(page.missing_letters for page in pages)):  # the user has been warned
            warnings.filterwarnings("ignore", f"Glyph {ord(letter)} ")
        # A file embeds all its fonts in one way, so one page's need decides for all.
        if any(has_postscript_outlines(page.findobj(Text)) for page in pages):
            matplotlib.rcParams["pdf.fonttype"] = 3
        content = io.BytesIO()  # on a full disk, matplotlib would hide the reason behind an error of its own
        with PdfPages(content, metadata={"CreationDate": None}) as file:
            for page in pages:
                Figure.savefig(page, file, format="pdf")
        draft.write_bytes(content.getvalue())
    return len(pages)
