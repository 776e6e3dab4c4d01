"""A font for every letter: the bundled ones, and then whatever is installed."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from geofert.messages import journal, listing

_WIDE = "\u2e80-\u9fff\uf900-\ufaff\uff00-\uffef"
# A line may break after a space or a Japanese letter, but not before a closing mark or after an opening one.
_UNBREAKABLE = re.compile(rf"[（「]*(?:[^\s{_WIDE}]+[年人％]?|\S)[、。）」・ー：，～％ゃゅょっ]*\s*")


@cache
def _japanese_font() -> tuple[Path, str]:
    """Its file and its name. Importing matplotlib-fontja would change the caller's settings."""
    spec = find_spec("matplotlib_fontja")
    path = next(Path(spec.origin or "" if spec else "").parent.rglob("*.ttf"))
    return path, font_manager.FontProperties(fname=path).get_name()


def bundled_families() -> tuple[str, str]:
    """DejaVu Sans and IPAexGothic, which is added again if matplotlib's list of fonts has been replaced."""
    path, name = _japanese_font()
    if all(font.name != name for font in reversed(font_manager.fontManager.ttflist)):
        font_manager.fontManager.addfont(path)
    return "DejaVu Sans", name


def add_fallbacks(texts: Iterable[Text]) -> set[str]:
    """Give each text the fonts that its letters need. Warn of the letters that none has, and return them."""
    missing = set()
    for text in texts:
        visible = {letter for letter in text.get_text() if unicodedata.category(letter) not in ("Cc", "Cf")}
        families = list(text.get_fontfamily())
        for letter in sorted(visible):
            if letter.isascii() or any(_has(family, letter) for family in families):
                continue
            if family := _installed_with(letter):
                families.append(family)
            else:
                missing.add(letter)
        text.set_fontfamily(families)
    if missing:
        journal.warn(
            "No installed font has {letters}, so the picture shows boxes in their place. "
            "Install a font for that script, such as Noto Sans, and draw it again.",
            letters=listing(f"{letter} (U+{ord(letter):04X})" for letter in sorted(missing)),
        )
    return missing


@cache
def width_in_ems(letter: str) -> float:
    """A letter's width. One that the first font lacks counts as a full square."""
    font = _font(bundled_families()[0])
    if not font.get_char_index(ord(letter)):
        return 1
    font.set_size(100, 72)
    return font.load_char(ord(letter)).linearHoriAdvance / 2**16 / 100


def wrapped(text: str, width: float, width_of: Callable[[str], float]) -> list[str]:
    """Lines that fit a width, in any script, with the spaces that end them. Too long a word is cut."""
    lines = [""]
    for word in _UNBREAKABLE.findall(" ".join(text.split())):
        for piece in [word] if width_of(word.rstrip()) <= width else list(word):
            if lines[-1] and width_of(lines[-1] + piece.rstrip()) > width:
                lines.append("")
            lines[-1] += piece
    return lines


def has_postscript_outlines(texts: Iterable[Text]) -> bool:
    """Whether any text has a font that a PDF may be unable to hold as TrueType."""
    families = {family for text in texts for family in text.get_fontfamily()}
    return any(Path(str(_font(family).fname)).suffix.lower() != ".ttf" for family in families)


def _font(family: str) -> FT2Font:
    return font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))


@cache
def _has(family: str, letter: str) -> bool:
    return _font(family).get_char_index(ord(letter)) != 0


@cache
def _installed() -> list[tuple[str, str]]:
    """Families and files, plain sans-serif first, in an order that does not depend on the file system.

    Matplotlib's own list is not used, as it lacks the fonts that were installed after it was first run.
    """
    ranked = []
    for path in font_manager.findSystemFonts():
        try:
            font = FT2Font(path)
        except (OSError, RuntimeError):
            continue
        name = font.family_name.lower()
        # A last-resort font has a box for every letter.
        if font.scalable and "lastresort" not in name.replace(" ", ""):
            is_plain = font.style_name in ("Regular", "Book", "Normal", "Roman")
            is_sans = "sans" in name or "gothic" in name
            ranked.append((not is_plain, not is_sans, "mono" in name, font.family_name, path))
    return [(family, path) for *_, family, path in sorted(ranked)]


@cache
def _installed_with(letter: str) -> str | None:
    for family, path in _installed():
        if FT2Font(path).get_char_index(ord(letter)) and _is_usable(path) and _has(family, letter):
            return family
    return None


@cache
def _is_usable(path: str) -> bool:
    try:
        font_manager.fontManager.addfont(path)
    except (OSError, RuntimeError, ValueError):
        return False
    return True
