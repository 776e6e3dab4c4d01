"""What a layout is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from geofert.readers.files.grid import Grid
from geofert.readers.sheets.sheet import Sheet

Names = Mapping[str, str]  # the user's headings, each with the name that it stands for


@dataclass(frozen=True)
class Layout:
    """``read`` gives a grid's tables under headings that the general reader knows, if it has any.

    An agency's workbook of many tables has ``choose``, and its other sheets are not read.
    """

    name: str
    read: Callable[[Grid, Names], list[Sheet]]
    choose: Callable[[list[Sheet]], list[Sheet]] | None = None
