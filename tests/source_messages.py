"""The English templates in the source, to be held against the Japanese catalogue.

``python tests/source_messages.py`` prints the entries to add and those to delete.
"""

from __future__ import annotations

import ast
import json
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import count, product
from pathlib import Path

from geofert.messages.templates import entries
from geofert.messages.translation import SENTENCE_END

SOURCE = Path(__file__).parents[1] / "src" / "geofert"
CATALOGUE = SOURCE / "messages"
NOT_MESSAGES = Path(__file__).with_name("not_messages.toml")

_SPEAKERS = {"warn", "note", "credit", "summarise", "progress", "say", "conclude"}
_UNTRANSLATED_CALLS = {"Option", "option", "Argument", "compile", "execute", "executemany", "AttributeError"}
_HOLE = re.compile("\x02(.*?)\x03", re.DOTALL)  # holds the hole's expression, with no space in it
_SENTENCE_END = re.compile(rf"{SENTENCE_END.pattern}|\n|(?<=[a-zA-Z)]\.)\x02[^\x03]*\x03(?: (?=[A-Z])|$)")
_TWO_WORDS = re.compile(r"(?<![\w-])[A-Za-z][a-z]+,? [A-Za-z]+\b|[a-z]{2} \x02|\x03,? [a-z]{2}")
_CODE = re.compile(r"^\s*(SELECT|INSERT|CREATE|UPDATE|DELETE|PRAGMA|DROP) |\(\?|\\[bdsw]|^<\w|\w\|\w\w")
_FORMAT_FIELD = re.compile(r"\{(\w+)(:[^{}]*)?\}")

Scope = dict[str, list[ast.expr | None]]


@dataclass(frozen=True)
class Template:
    """One sentence or phrase, with its holes numbered."""

    text: str
    holes: tuple[str, ...]
    file: str
    is_required: bool


def _is_text(node: ast.AST | None) -> bool:
    match node:
        case ast.JoinedStr() | ast.Constant(value=str()):
            return True
        case ast.BinOp(op=ast.Add(), left=one, right=other) | ast.IfExp(body=one, orelse=other):
            return _is_text(one) or _is_text(other)
    return False


def _assignments(owner: ast.AST) -> Scope:
    """What each name is set to in a function or module; None stands for a value that is not written out."""
    scope: Scope = {}
    plain = {}
    waiting = list(ast.iter_child_nodes(owner))
    for node in waiting:
        if isinstance(node, ast.Assign):
            plain[node.targets[0]] = node.value
        elif isinstance(node, ast.arg):
            scope.setdefault(node.arg, []).append(None)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            scope.setdefault(node.id, []).append(plain.get(node))
        if not isinstance(node, ast.FunctionDef | ast.ClassDef):
            waiting.extend(ast.iter_child_nodes(node))
    return scope


class _Reader:
    """Finds every wording that the strings of one module can take."""

    def __init__(self, module: ast.Module) -> None:
        self.module = module
        self.inlined: set[ast.AST] = set()

    def wordings(self, node: ast.expr, scope: Scope, seen: tuple[str, ...] = ()) -> list[str]:
        match node:
            case ast.Constant(value=str(text)):
                return [_FORMAT_FIELD.sub("\x02\\1\x03", text)]
            case ast.FormattedValue(value=value, conversion=-1, format_spec=None):
                return self.wordings(value, scope, seen)
            case ast.JoinedStr(values=parts):
                return self._joined(parts, scope, seen)
            case ast.BinOp(op=ast.Add(), left=left, right=right) if _is_text(node):
                return self._joined([left, right], scope, seen)
            case ast.IfExp(body=one, orelse=other) if _is_text(node):
                return self.wordings(one, scope, seen) + self.wordings(other, scope, seen)
            case ast.BinOp(op=ast.Mult(), left=ast.Constant(value=str(text))):  # "s" * (count > 1)
                return [text, ""]
            case ast.Name(id=name) if name not in seen and all(map(_is_text, scope.get(name, [None]))):
                self.inlined.update(scope[name])
                return [text for value in scope[name] for text in self.wordings(value, scope, (*seen, name))]
        expression = re.sub(r"\s", "\x01", ast.unparse(node).strip("{}"))
        return [f"\x02{expression}\x03"]

    def _joined(self, parts: list[ast.expr], scope: Scope, seen: tuple[str, ...]) -> list[str]:
        return list(map("".join, product(*(self.wordings(part, scope, seen) for part in parts))))

    def _strings(self, node: ast.AST, scope: Scope, is_said: bool) -> Iterator[tuple[ast.AST, bool, list]]:
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            return
        if isinstance(node, ast.AugAssign) and _is_text(node.value):
            yield node, False, [_continued(wording) for wording in self.wordings(node.value, scope)]
            return
        if isinstance(node, ast.FunctionDef):
            scope = scope | _assignments(node)
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
            if name in _UNTRANSLATED_CALLS:
                return
            is_said = name in _SPEAKERS or name.endswith("Error")
        if _is_text(node) or (is_said and isinstance(node, ast.Name)):
            yield node, is_said, self.wordings(node, scope)
            children = _within_holes(node)
        else:
            children = ast.iter_child_nodes(node)
        for child in children:
            yield from self._strings(child, scope, is_said)

    def strings(self) -> Iterator[tuple[str, bool, bool]]:
        """Each wording, whether it goes straight to the user, and whether it is part of a longer one."""
        for node, is_said, wordings in list(self._strings(self.module, _assignments(self.module), False)):
            yield from ((wording, is_said, node in self.inlined) for wording in wordings)


def _continued(wording: str) -> str:
    """What ``text += ...`` adds is either a new sentence or the end of the last one."""
    return wording if re.match(r"\s+[A-Z]", wording) else f"\x02text\x03{wording}"


def _within_holes(node: ast.AST) -> Iterator[ast.AST]:
    """The expressions in a string that are not themselves part of its wording."""
    match node:
        case ast.JoinedStr(values=parts):
            pass
        case ast.FormattedValue(value=value):
            parts = [value]
        case ast.BinOp(left=one, right=other) | ast.IfExp(body=one, orelse=other) if _is_text(node):
            parts = [one, other]
        case ast.Constant() | ast.Name():
            parts = []
        case _:
            yield node
            return
    for part in parts:
        yield from _within_holes(part)


def _numbered(sentence: str) -> str:
    numbers = count()
    return _HOLE.sub(lambda _: f"{{{next(numbers)}}}", sentence)


def templates_in(code: str, file: str = "") -> Iterator[Template]:
    """Every string of a module, sentence by sentence. Those that read as English are required."""
    for wording, is_said, is_part in _Reader(ast.parse(code)).strings():
        is_code = not is_said and bool(_CODE.search(_HOLE.sub("", wording)))
        for sentence in filter(None, map(str.strip, _SENTENCE_END.split(wording))):
            bare = _HOLE.sub("\x02\x03", sentence)
            is_word = re.match(r"[A-Z][a-z]+( |$)", bare) and (is_said or bare.endswith("."))
            is_english = is_word or _TWO_WORDS.search(bare)
            holes = tuple(hole.replace("\x01", " ") for hole in _HOLE.findall(sentence))
            yield Template(_numbered(sentence), holes, file, bool(is_english) and not (is_code or is_part))


@cache
def templates() -> list[Template]:
    paths = [path for path in sorted(SOURCE.rglob("*.py")) if CATALOGUE not in path.parents]
    return [
        template
        for path in paths
        for template in templates_in(path.read_text(encoding="utf-8"), path.relative_to(SOURCE).as_posix())
    ]


def _key(english: str) -> str:
    return english.removesuffix(".")


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _not_messages() -> dict[str, list[str]]:
    return tomllib.loads(NOT_MESSAGES.read_text(encoding="utf-8"))


def missing(found: list[Template]) -> list[str]:
    """The lines to add to the catalogue, each under a comment that says what its holes hold."""
    exempt = _not_messages()
    known = {_key(english) for english, _ in entries()} | set(map(_key, exempt["texts"]))
    lines = []
    for template in found:
        if template.is_required and template.file not in exempt["files"] and _key(template.text) not in known:
            known.add(_key(template.text))
            holes = "".join(f"  {{{number}}} {hole}" for number, hole in enumerate(template.holes))
            lines.append(f'# {template.file}{holes}\n{_quoted(template.text)} = ""')
    return lines


def unused(found: list[Template]) -> list[str]:
    """The entries of the catalogue, and the exemptions, that no string in the source stands for."""
    used = {_key(template.text) for template in found} | set(_not_messages()["assembled"])
    used |= set(map(_key, tomllib.loads((CATALOGUE / "earlier.toml").read_text(encoding="utf-8"))))
    listed = [english for english, _ in entries()] + _not_messages()["texts"]
    return [_quoted(english) for english in listed if _key(english) not in used]


if __name__ == "__main__":
    print(f"# To translate in {CATALOGUE.name}/*.toml, or to list in {NOT_MESSAGES.name} if never shown:")
    print(*missing(templates()), sep="\n")
    print("# To delete:", *unused(templates()), sep="\n")
