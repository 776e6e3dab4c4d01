"""A regression's formula: its two sides, the columns that it names, and the matrix of its terms.

patsy builds the terms, and runs each factor as Python to do so. A formula may come from anyone's GeoPackage,
so every factor's syntax tree is checked first: it may hold only the table's columns, numbers, arithmetic,
comparisons, and calls of the few functions listed here.
"""

from __future__ import annotations

import ast
import difflib
import keyword
import re
import unicodedata
from collections.abc import Iterator
from functools import partial
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, journal, listing
from geofert.smoothing.observed import row_years
from geofert.table.columns import column_of, numbers

_OF_NUMPY = {name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
_OF_PATSY = ("C", "I", "Q", "Treatment", "center", "standardize", "scale", "bs")
_RESERVED = {"np", *_OF_NUMPY, *_OF_PATSY, *keyword.kwlist}
_OPERATORS = (
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd, ast.BitAnd, ast.BitOr),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_LONGEST = 2000  # characters
_MOST_TERMS = 200
_MOST_CATEGORIES = 100  # in one column
_MOST_NUMERALS = 20  # a column of text with more distinct numbers than this is meant as numbers
_COLLINEAR = 1e-7  # a term is collinear if the others leave less than this share of its spread
_YEARS = "C(year)"

_QUOTED = re.compile(r"""("[^"]*"|'[^']*'|`[^`]*`)""")
# As the SSDSE is read, and as e-Stat heads its indicators: A1101 総人口, or A1101_総人口【人】.
_INDICATOR = re.compile(r"#?([A-Z]\d{4,})[ _](.+?)(?:【.*】)?")
_READ_AS = {"population": ("総人口", "人口")}  # headings that the reader has renamed


def _folded(text: object) -> str:
    """Without full-width forms, as Python reads a name."""
    return unicodedata.normalize("NFKC", str(text)).replace("〜", "~")


def _spellings(frame: pd.DataFrame) -> dict[str, list[str]]:
    """The columns that each name may stand for. A column's own name comes before another's second one."""
    columns = [name for name in frame if isinstance(name, str) and frame.dtypes[name] != "geometry"]
    found: dict[str, list[str]] = {}
    for column in columns:
        indicator = _INDICATOR.fullmatch(_folded(column))
        for name in indicator.groups() if indicator else ():
            found.setdefault(name, []).append(column)
    renamed = {name: [column] for column in columns for name in _READ_AS.get(column, ())}
    return renamed | found | {_folded(column): [column] for column in columns}


def _as_python(formula: str, names: list[str]) -> str:
    """The formula with Q("…") around names such as 65歳以上人口, which Python could not read."""
    odd = [name for name in names if not name.isidentifier() and re.search(r"[^\0-\x7f]|^\w+( \w+)+$", name)]
    taken = [rf"{name}(?!\s*[(.])" for name in names if name in _RESERVED]  # a column named class or scale
    longest_first = "|".join([*map(re.escape, sorted(odd, key=len, reverse=True)), *taken]) or "(?!)"
    parts = _QUOTED.split(formula)
    for position, part in enumerate(parts):
        if position % 2 == 0:
            parts[position] = re.sub(rf"(?<!\w)(?:{longest_first})(?!\w)", r'Q("\g<0>")', _folded(part))
        elif part.startswith("`"):
            parts[position] = f'Q("{part[1:-1]}")'
    return "".join(parts)


def sides(formula: str, frame: pd.DataFrame) -> tuple[str, str]:
    """What stands before the tilde, if there is one, and after it."""
    if not isinstance(formula, str) or not formula.strip() or len(formula) > _LONGEST:
        raise InputError('Give a formula as a line of text, like "income + C(kind)".')
    text = " ".join(_as_python(formula, list(_spellings(frame))).splitlines())
    tilde = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text).find("~")
    return text[: max(tilde, 0)].strip(), text[tilde + 1 :].strip()


def columns_named(formula: str, frame: pd.DataFrame) -> list[str]:
    """The columns that the right side seems to name, without running or checking it."""
    _, right = sides(formula, frame)
    words = [*re.findall(r"\w+", _QUOTED.sub(" ", right)), *(text[1:-1] for text in _QUOTED.findall(right))]
    spellings = _spellings(frame)
    return list(dict.fromkeys(column for word in words for column in spellings.get(_folded(word), [])))


def _is_text(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and not isinstance(node.value, int | float)


def _names_in(node: ast.AST) -> Iterator[str]:
    """The variables in a factor. Anything but the few things that a formula needs is refused."""
    match node:
        case ast.Name(name) | ast.Call(ast.Name("Q"), [ast.Constant(str(name))], []):
            yield name
            return
        case ast.Constant():
            return
        case ast.Call(ast.Name(function), arguments, keywords) if function in _OF_PATSY and function != "Q":
            parts: list[ast.AST] = [*arguments, *(one.value for one in keywords)]
        case ast.Call(ast.Name(function) | ast.Attribute(ast.Name("np"), function), [argument], []) if (
            function in _OF_NUMPY
        ):
            parts = [argument]
        case ast.BinOp(left, ast.Pow(), ast.Constant() as right) if any(_names_in(left)):
            parts = [left]  # a power of a mere number could take for ever
        case ast.BinOp(left, operator, right) if (
            isinstance(operator, _OPERATORS)
            and not isinstance(operator, ast.Pow)
            and not any(_is_text(one) or isinstance(one, ast.List) for one in (left, right))
        ):
            parts = [left, right]
        case ast.UnaryOp(operator, operand) if isinstance(operator, _OPERATORS):
            parts = [operand]
        case ast.Compare(left, [comparison], [right]) if isinstance(comparison, _OPERATORS):
            parts = [left, right]
        case ast.List(elements):
            parts = list(elements)
        case _:
            raise InputError(
                "A formula cannot hold {text}. Use columns, arithmetic, comparisons and the functions "
                "{functions}, or compute a column first.",
                text=ast.unparse(node),
                functions=listing([*_OF_NUMPY, *_OF_PATSY], 20),
            )
    for part in parts:
        yield from _names_in(part)


def _require_no_arithmetic(node: Any) -> None:
    """In a formula a / b, a − b and a ** 2 are no arithmetic, and would silently fit something else."""
    if node.type == "ZERO" or (node.type == "-" and node.args[-1].type == "ONE"):
        raise InputError("The regression always has an intercept. Leave 0 or -1 out of the formula.")
    first = node.args[0].token.extra if node.args and node.args[0].type == "PYTHON_EXPR" else ""
    if node.type == "-" or (first and node.type == "**") or (node.type == "/" and not first.startswith("C(")):
        raise InputError(
            "In a formula, {operator} does no arithmetic. Put it inside I(), as in I(a {operator} 2).",
            operator=node.type,
        )
    for part in node.args:
        _require_no_arithmetic(part)


def _column_for(name: str, spellings: dict[str, list[str]]) -> str:
    columns = spellings.get(_folded(name), [])
    if len(columns) > 1:
        raise InputError(
            "{name} may be any of {columns}. Write that whole name in the formula.",
            name=name,
            columns=listing(columns),
        )
    if not columns:
        raise InputError(
            "The formula names {name}, but the table has no such column. The nearest are {columns}. "
            "Correct the name, or add the table that has it.",
            name=name,
            columns=listing(difflib.get_close_matches(name, spellings, 4, cutoff=0)),
        )
    return columns[0]


def _values(rows: pd.DataFrame, column: str, is_category: bool) -> Any:
    """A complete column as patsy should see it."""
    cells = column_of(rows, column)
    if isinstance(cells.dtype, pd.CategoricalDtype):
        values = cells.cat.remove_unused_categories().array
    elif column == "year":
        values = cells.to_numpy(int)
    elif cells.dtype.kind in "fiub":
        values = np.asarray(cells.tolist())
    else:
        values = cells.astype(str).to_numpy(object)
        numerals = pd.to_numeric(pd.unique(values), errors="coerce")
        is_numbers = cells.dtype.kind in "mM" or np.isfinite(numerals).sum() > _MOST_NUMERALS
        if is_numbers and not is_category and column != "region":
            values = numbers(rows, column).to_numpy()  # it names the cells that are not
    if (is_category or values.dtype.kind == "O") and cells.nunique() > _MOST_CATEGORIES:
        raise InputError(
            "{name} has {count:,} categories, too many for a regression. Group them, or use it as a number.",
            name=column,
            count=cells.nunique(),
        )
    return values


class Terms(NamedTuple):
    """A right side that has been checked. ``columns`` has the table's column for each name in it."""

    text: str
    description: Any  # patsy's ModelDesc
    columns: dict[str, str]
    categories: set[str]  # the names that stand alone in C()

    @classmethod
    def parse(cls, text: str, frame: pd.DataFrame, is_panel: bool) -> Terms:
        """patsy only splits the text here. It runs nothing before :meth:`matrix`."""
        import patsy

        try:
            _require_no_arithmetic(patsy.parse_formula.parse_formula(text))
            # With the years' levels in it, patsy codes their interactions rightly.
            description = patsy.ModelDesc.from_formula(f"{_YEARS} + {text}" if is_panel else text)
            codes = [factor.code for term in description.rhs_termlist for factor in term.factors]
            trees = [ast.parse(code, mode="eval").body for code in codes]
            names = [name for tree in trees for name in _names_in(tree)]
        except (patsy.PatsyError, SyntaxError, RecursionError, AssertionError) as error:
            raise InputError(
                'The formula {formula!r} cannot be read. Write it like "income + C(kind)", '
                "with `backticks` round a name that has spaces or signs.",
                formula=text,
            ) from error
        spellings = _spellings(frame)
        in_c = [
            tree.args[0] for tree in trees if ast.unparse(tree).startswith("C(") and getattr(tree, "args", [])
        ]
        alone = [one for one in in_c if isinstance(one, ast.Name) or ast.unparse(one).startswith("Q(")]
        categories = {name for one in alone for name in _names_in(one)}
        return cls(text, description, {name: _column_for(name, spellings) for name in names}, categories)

    def matrix(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A column for each term but the intercept and the years' levels, for rows that lack no value."""
        import patsy

        data = {name: _values(rows, column, name in self.categories) for name, column in self.columns.items()}
        functions = {"np": SimpleNamespace(**_OF_NUMPY), **_OF_NUMPY, "Q": data.__getitem__}
        # The intercept alone cannot tell patsy the number of rows.
        variables = pd.DataFrame({name: data[name] for name in data if name not in _RESERVED})
        build = partial(patsy.dmatrix, NA_action=patsy.NAAction(NA_types=[]))
        try:
            with np.errstate(all="ignore"):  # the caller names the rows that are not finite
                matrix = build(
                    self.description, variables.reindex(range(len(rows))), patsy.EvalEnvironment([functions])
                )
        except (patsy.PatsyError, TypeError, ValueError) as error:
            raise InputError(
                "The formula {formula!r} cannot be applied to the table: {reason}",
                formula=self.text,
                reason=getattr(error, "message", str(error)),
            ) from error
        terms = pd.DataFrame(np.asarray(matrix), columns=matrix.design_info.column_names)
        return terms.loc[:, ~terms.columns.str.fullmatch(rf"Intercept|{re.escape(_YEARS)}\[T\.\d+\]")]


def estimable(x: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The terms without those that the years' levels take up. Any other that cannot be told is refused."""
    by_year = x.groupby(row_years(rows).to_numpy())
    within = x - by_year.transform("mean")
    is_flat = (within.abs().max() <= _COLLINEAR * x.abs().max()).to_numpy()
    is_constant = is_flat & (x.max() - x.min() <= _COLLINEAR * x.abs().max()).to_numpy()
    if is_constant.any():
        raise InputError(
            "{terms} is the same in every area that is fitted. Leave it out of the formula.",
            terms=listing(x.columns[is_constant]),
        )
    if is_flat.all():
        raise InputError(
            "The formula has no term that differs between areas, and each year has its own level anyway. "
            "Add a covariate."
        )
    if is_flat.any():
        journal.warn(
            "{terms} varies only by year, so it is left out: each year has its own level, which includes it.",
            terms=listing(x.columns[is_flat]),
        )
    within = within.loc[:, ~is_flat]
    if within.shape[1] > min(_MOST_TERMS, len(x) - 1):
        raise InputError(
            "The formula makes {count:,} terms, too many for this table. "
            "Use fewer categories or interactions.",
            count=within.shape[1],
        )
    triangle = np.linalg.qr((within / np.linalg.norm(within, axis=0)).to_numpy()).R
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < _COLLINEAR)[:1]:
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        raise InputError(
            "{term} follows exactly from {others}, so their effects cannot be told apart. Leave one out.",
            term=within.columns[j],
            others=listing(within.columns[:j][np.abs(weights) > np.sqrt(_COLLINEAR)]),
        )
    return x.loc[:, ~is_flat]
