"""Bring the Japanese catalogue in step with the source: ``python tools/messages/update.py``.

It collects the templates in src/geofert, writes them to geofert.po with the translations that were there,
and compiles geofert.mo. It prints each template that needs work, and then exits with 1.
The same source and translations always give the same bytes.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path
from string import Formatter

from babel.messages import Catalog, Message, mofile, pofile

SOURCE = Path(__file__).parents[2] / "src" / "geofert"
TERMS = "messages/terms.txt"
CATALOGUE = "messages/locale/ja/LC_MESSAGES/geofert.po"
# The callables that take a template, and its place among their arguments.
KEYWORDS = {
    **dict.fromkeys(["Message", "term", "warn", "note", "credit", "progress"], 0),
    **dict.fromkeys(["GeofertError", "InputError", "ModelError", "OutputError"], 0),
    "summarise": 1,
}
# What `joined` may put between messages. Any other separator is the same in every language.
SEPARATORS = (", ", "; ", " and ", " or ", " but ", ", and ", "; and ")


class UndatedCatalog(Catalog):
    """Babel's own headers have the time and Babel's version, which would change the files at every run."""

    mime_headers = (
        ("Project-Id-Version", "geofert"),
        ("Language", "ja"),
        ("MIME-Version", "1.0"),
        ("Content-Type", "text/plain; charset=utf-8"),
        ("Content-Transfer-Encoding", "8bit\n"),
    )
    header_comment = "# geofert's messages in Japanese. After editing, run tools/messages/update.py."

    def __init__(self) -> None:
        super().__init__(locale="ja", fuzzy=False)


def template_arguments(code: ast.AST) -> Iterator[ast.expr]:
    """Every expression that is passed as a template.

    Babel's extractor reads tokens, and would take ``"a" if x else "b"`` for the one template "ab".
    """
    for call in ast.walk(code):
        if isinstance(call, ast.Call):
            owner, _, name = ast.unparse(call.func).rpartition(".")
            if name in KEYWORDS and owner != "warnings" and len(call.args) > KEYWORDS[name]:
                yield from _alternatives(call.args[KEYWORDS[name]])


def _alternatives(node: ast.expr) -> list[ast.expr]:
    return [*_alternatives(node.body), *_alternatives(node.orelse)] if isinstance(node, ast.IfExp) else [node]


def extracted(source: Path) -> Catalog:
    """The source's templates without translations, in the order of the files and of their lines."""
    catalogue = UndatedCatalog()
    for name in sorted(file.relative_to(source).as_posix() for file in source.rglob("*.py")):
        nodes = template_arguments(ast.parse((source / name).read_text(encoding="utf-8")))
        for node in sorted(nodes, key=lambda node: (node.lineno, node.col_offset)):
            if isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value:
                catalogue.add(node.value, locations=[(name, None)])
    for word in filter(None, (source / TERMS).read_text(encoding="utf-8").splitlines()):
        catalogue.add(word, locations=[(TERMS, None)])
    for separator in SEPARATORS:
        catalogue.add(separator, context="separator")
    return catalogue


def entries(catalogue: Catalog) -> dict[tuple[str | None, str], Message]:
    """By context and template, without the header."""
    return {(entry.context, entry.id): entry for entry in catalogue if entry.id}


def read(path: Path) -> Catalog:
    with path.open("rb") as file:
        return pofile.read_po(file, abort_invalid=True)


def holes(template: str) -> set[tuple[str, str | None, str | None]]:
    """Each hole's name, format and conversion."""
    return {tuple(hole) for _, *hole in Formatter().parse(template) if hole[0] is not None}


def fault(entry: Message) -> str | None:
    """Why an entry cannot be used, if it cannot."""
    if not entry.string or entry.fuzzy:
        return "lacks Japanese"
    try:
        return None if holes(entry.string) == holes(entry.id) else "has other holes in Japanese"
    except ValueError:
        return "has an unmatched brace"


def update(source: Path = SOURCE) -> int:
    """Write both files, and return the number of templates that need work."""
    path = source / CATALOGUE
    earlier = entries(read(path))
    catalogue, usable = extracted(source), UndatedCatalog()
    for key, entry in entries(catalogue).items():
        if known := earlier.pop(key, None):
            entry.string, entry.user_comments = known.string, known.user_comments
            entry.flags |= known.flags & {"fuzzy"}
        if reason := fault(entry):
            print(f"{entry.locations[0][0] if entry.locations else entry.context}: {entry.id!r} {reason}")
        else:
            usable[entry.id] = entry
    for entry in earlier.values():  # so that a reworded template can start from its old translation
        print(f"Removed {entry.id!r}: {entry.string}")
    with path.open("wb") as file:
        pofile.write_po(file, catalogue, width=110, include_lineno=False)
    with path.with_suffix(".mo").open("wb") as file:
        mofile.write_mo(file, usable)
    print(f"{len(usable):,} of {len(catalogue):,} templates have their Japanese.")
    return len(catalogue) - len(usable)


if __name__ == "__main__":
    sys.exit(1 if update() else 0)
