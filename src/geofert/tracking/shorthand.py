"""A record's JSON in few letters: what is also in ``phrases.txt`` is replaced by its place there.

Four letters stand for a passage of that file, and other text stands in brackets. So any step, option or
column can be recorded, and the usual ones are short. Saved records point into the file: text may be added
at its end, up to 16,384 characters, but nothing in it may ever change.

>>> text = '["my_step",{"ages":[15,49]},["tfr_indirect","tfr_indirect_lo","tfr_indirect_hi"]]'
>>> expanded(shortened(text)) == text, len(shortened(text)) < len(text) / 2
(True, True)
"""

import base64
import re
from bisect import bisect_left
from functools import cache, lru_cache
from importlib.resources import files

_SHORTEST, _LONGEST = 7, 1023  # of a passage; its length takes 10 bits, and its place 14


@cache
def _phrases() -> str:
    return "".join(files(__package__).joinpath("phrases.txt").read_text(encoding="ascii").splitlines())


@lru_cache(maxsize=64)
def shortened(text: str) -> str:
    """The short form of a JSON text. It has no semicolon."""
    text = re.sub("[();]", lambda sign: f"\\u{ord(sign[0]):04x}", text)  # they occur only in strings
    pieces = []
    while text:
        passage = _longest_passage(text)
        if len(passage) < _SHORTEST:
            passage = text[0]
            pieces.append(f"({passage})")
        else:
            number = _phrases().index(passage) * (_LONGEST + 1) + len(passage)
            pieces.append(base64.b64encode(number.to_bytes(3)).decode())
        text = text[len(passage) :]
    return "".join(pieces).replace(")(", "")


def _longest_passage(text: str) -> str:
    """The longest beginning of the text that is among the phrases."""
    lengths = range(1, min(len(text), _LONGEST) + 1)
    return text[: bisect_left(lengths, True, key=lambda length: text[:length] not in _phrases())]


def expanded(short: str) -> str:
    """The JSON text that was shortened."""

    def passage(piece: re.Match[str]) -> str:
        if piece["own"]:
            return piece["own"]
        place, length = divmod(int.from_bytes(base64.b64decode(piece[0])), _LONGEST + 1)
        return _phrases()[place : place + length]

    return re.sub(r"\((?P<own>[^)]+)\)|.{4}", passage, short)
