"""Text in lines. QGIS cuts a long label in its panel of layers, but shows one of several lines whole.

A picture's text is broken by ``cartography.fonts.wrapped``, which needs matplotlib. A GeoPackage does not.
"""

import re

from geofert.export.cartography.naming import letters

# Where a line may end, the best first: between phrases, after a Japanese particle, or in a word.
_BREAKS = (r"(?<=[\s、。・：])|(?=（)", r"(?<=[ぁ-ん])(?=[^ぁ-ん、。）])", r"(?<=[^（])(?=[^\s、。）])")


def wrapped(text: str, width: int) -> str:
    r"""In lines of at most this many narrow letters. Taking the newlines out gives the text back.

    >>> wrapped("Raw TFR (indirectly standardized), 2021", 24)
    'Raw TFR (indirectly \nstandardized), 2021'
    >>> wrapped("合計特殊出生率（間接標準化） 2021年", 24)
    '合計特殊出生率\n（間接標準化） 2021年'
    """
    lines = [""]
    for piece in _pieces(text, width, _BREAKS):
        if lines[-1] and letters((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return "\n".join(lines)


def _pieces(text: str, width: int, breaks: tuple[str, ...]) -> list[str]:
    if letters(text.rstrip()) <= width or not breaks:
        return [text]
    return [piece for part in re.split(breaks[0], text) for piece in _pieces(part, width, breaks[1:])]
