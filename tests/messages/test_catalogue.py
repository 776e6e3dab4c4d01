"""The source's templates, the Japanese catalogue, and the tool that keeps the two in step."""

import ast
import gettext
import re
import runpy
import shutil
from types import SimpleNamespace

import pytest
from conftest import ROOT

from geofert.messages import Topic, released
from geofert.messages.message import _PLAIN_TEMPLATE
from geofert.table import catalogue as table

tool = SimpleNamespace(**runpy.run_path(str(ROOT / "tools" / "messages" / "update.py")))
REMEDY = "Run tools/messages/update.py."


@pytest.fixture(scope="module")
def catalogue():
    return tool.entries(tool.read(tool.SOURCE / tool.CATALOGUE))


@pytest.fixture(scope="module")
def modules():
    files = sorted(tool.SOURCE.rglob("*.py"))
    return {file.relative_to(tool.SOURCE): ast.parse(file.read_text(encoding="utf-8")) for file in files}


def test_the_catalogue_has_every_template_and_no_other(catalogue):
    assert set(catalogue) == set(tool.entries(tool.extracted(tool.SOURCE))), REMEDY


def test_every_template_is_translated_with_the_same_holes(catalogue):
    assert {entry.id: tool.fault(entry) for entry in catalogue.values() if tool.fault(entry)} == {}


def test_the_tfr_has_its_official_name(catalogue):
    assert [entry.id for entry in catalogue.values() if "合計出生率" in entry.string] == []


def test_no_wording_has_a_term_that_the_glossary_rejects(catalogue):
    """See tools/messages/README.md."""
    wordings = [entry.string for entry in catalogue.values()]
    wordings += [one.japanese for one in [*table.catalogue(), *table.layers().values()]]
    rejected = re.compile("未処理|精度十分|精度不足|異例|ゾーン|丸め|有配偶者割合|期間の間|共変量")
    assert list(filter(rejected.search, wordings)) == []


def test_every_template_can_be_read_back_from_a_file(catalogue):
    assert [template for _, template in catalogue if not _PLAIN_TEMPLATE.fullmatch(template)] == []


def compiled(source):
    with (source / tool.CATALOGUE).with_suffix(".mo").open("rb") as file:
        return {key: text for key, text in gettext.GNUTranslations(file)._catalog.items() if key}


def test_the_compiled_catalogue_equals_its_source(catalogue):
    written = {"\x04".join(filter(None, key)): entry.string for key, entry in catalogue.items()}
    assert compiled(tool.SOURCE) == written, REMEDY


def is_filled(node):
    """Whether an expression is a text with values already in it."""
    match node:
        case (
            ast.JoinedStr()
            | ast.BinOp(op=ast.Mod())
            | ast.Call(func=ast.Attribute(attr="format" | "format_map"))
        ):
            return True
        case ast.IfExp(body=one, orelse=other) | ast.BinOp(op=ast.Add(), left=one, right=other):
            return is_filled(one) or is_filled(other)
    return False


def lines_with_filled_templates(module):
    """Passed as they are, or through a constant or a variable of the same function."""
    lines = {node.lineno for node in tool.template_arguments(module) if is_filled(node)}
    for function in [node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)]:
        assignments = [node for node in [*module.body, *ast.walk(function)] if isinstance(node, ast.Assign)]
        names = {ast.unparse(one.targets[0]) for one in assignments if is_filled(one.value)}
        lines |= {node.lineno for node in tool.template_arguments(function) if ast.unparse(node) in names}
    return sorted(lines)


def test_no_template_is_filled_before_it_is_passed(modules):
    found = [
        f"{name}:{line}" for name, module in modules.items() for line in lines_with_filled_templates(module)
    ]
    assert found == []


def test_each_way_to_fill_a_template_early_is_noticed():
    code = """def check(path):
    journal.warn(f"{path} is late.")
    journal.summarise("read", "%s is late." % path)
    text = "{} is late.".format(path)
    journal.note("{path} is late.", path=text)
    raise InputError(text)
"""
    assert lines_with_filled_templates(ast.parse(code)) == [2, 3, 6]


def test_warnings_and_credits_have_the_topics_of_their_released_wordings(modules):
    """Or else a town's page would differ between a released file and a new one."""
    lacking = []
    for name, module in modules.items():
        for call in ast.walk(module):
            match call:
                case ast.Call(func=function, args=[ast.Constant(value=str(template)), *others]):
                    is_credit = template.startswith("Births and population:")
                    if is_credit or ast.unparse(function) in ("journal.warn", "journal.credit"):
                        due = {f"Topic.{Topic(topic).name}" for topic in released.topics(template)}
                        if due and not due & set(map(ast.unparse, others)):
                            lacking.append(f"{name}:{call.lineno} needs {due}")
    assert lacking == []


@pytest.fixture
def source(tmp_path):
    """A package whose catalogue has one template that is in use, and one that no longer is."""
    path = tmp_path / tool.CATALOGUE
    path.parent.mkdir(parents=True)
    in_use = '# Polite.\nmsgid "{path} is late."\nmsgstr "{path} は遅れています。"\n'
    path.write_text(in_use + '\nmsgid "Gone."\nmsgstr "なし。"\n', encoding="utf-8")
    (tmp_path / tool.TERMS).write_text("births\n")
    (tmp_path / "check.py").write_text("""def check(path, late):
    journal.warn("{path} is late.", path=path)
    when = Message("too late" if late else "{days:,} days early", days=Message("many"))
    journal.summarise("read", "It came " "{when}.", when=when)
    raise InputError("Unheard of.")
""")
    return tmp_path


def test_the_tool_finds_each_wording_and_keeps_the_translations(source, capsys):
    new = [
        "too late",
        "{days:,} days early",
        "many",
        "It came {when}.",
        "Unheard of.",
        "births",
        *tool.SEPARATORS,
    ]
    assert tool.update(source) == len(new)
    said = capsys.readouterr().out
    assert all(f"{template!r} lacks Japanese" in said for template in new)
    assert "Removed 'Gone.': なし。" in said
    entries = tool.entries(tool.read(source / tool.CATALOGUE))
    assert [template for _, template in entries] == ["{path} is late.", *new]
    assert entries[None, "{path} is late."].user_comments == ["Polite."]
    assert compiled(source) == {"{path} is late.": "{path} は遅れています。"}


@pytest.mark.parametrize("hole", ["{file}", "{path:,}", "{path"])
def test_a_translation_with_wrong_holes_is_kept_but_not_compiled(source, hole):
    path = source / tool.CATALOGUE
    path.write_text(path.read_text(encoding="utf-8").replace("{path} は", f"{hole} は"), encoding="utf-8")
    tool.update(source)
    assert f"{hole} は" in path.read_text(encoding="utf-8")
    assert compiled(source) == {}


def test_the_tool_writes_the_same_bytes_and_no_date(source, tmp_path_factory):
    tool.update(source)
    again = shutil.copytree(source, tmp_path_factory.mktemp("again"), dirs_exist_ok=True)
    tool.update(again)
    for suffix in (".po", ".mo"):
        first, second = ((one / tool.CATALOGUE).with_suffix(suffix).read_bytes() for one in (source, again))
        assert first == second
        assert b"Date" not in first
