"""What result objects have in common: a printable summary and rows for the ``statistics`` table."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geofert.messages import Message, joined, label
from geofert.messages.message import tabulated

LEVEL = 0.95
NORMAL_QUANTILE = 1.959963984540054  # of the standard normal distribution, at 97.5%
TAILS = ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
STATISTICS_COLUMNS = ["model", "term", "estimate", "std_error", "p_value", "lower", "upper"]


class Summary(Message):
    """Text that a prompt or a notebook shows as it would print."""

    def __new__(cls, *parts: str | pd.DataFrame) -> "Summary":
        texts = (part if isinstance(part, str) else printed(part) for part in parts)
        lines = joined(filter(None, texts), "\n")
        return cls._of(lines, lines.template, lines.topic, lines.arguments)

    def __repr__(self) -> str:
        return self.translated("en")


def printed(
    table: pd.DataFrame, digits: int = 4, *, index: bool = True, own: Collection[object] = ()
) -> Message:
    """A table as a message, whose headings and row labels are worded in the language that it is shown in.

    Their words are in ``terms.txt``. Labels among ``own`` are the user's, and stay as they are.
    """
    number = f"{{:.{digits}f}}".format
    if "p_value" in table and table["p_value"].dtype == float:
        table = table.assign(p_value=table["p_value"].map(partial(probability_text, digits=digits), "ignore"))

    def worded(name: object) -> str:
        text = "" if name is None else " ".join(str(name).split())
        return label(text) if text and name not in own else text

    def figure(value: object) -> str:
        return "" if pd.isna(value) else number(value) if isinstance(value, float) else str(value)

    levels = table.index.nlevels if index else 0
    rows = [list(map(worded, [*table.index.names[:levels], *table.columns]))]
    above: tuple[object, ...] = ()
    for key, *values in table.itertuples():
        labels = key if levels > 1 else (key,)[:levels]
        # As pandas does, an outer label is given once.
        is_repeated = [labels[:depth] == above[:depth] and depth < levels for depth in range(1, levels + 1)]
        named = ["" if repeated else worded(one) for one, repeated in zip(labels, is_repeated, strict=True)]
        rows.append([*named, *map(figure, values)])
        above = labels
    return tabulated(table.to_string(float_format=number, na_rep="", index=index), rows, levels)


def column_label(name: str) -> str:
    """A column's name for a summary. In Japanese, geofert's estimates of the TFR are named in words."""
    return label(name) if str(name).startswith(("tfr_", "rate_score")) else name


class Result(ABC):
    """A result that shows its summary at a prompt. Declare dataclasses on it with ``repr=False``."""

    @abstractmethod
    def summary(self) -> Summary:
        """The main figures, as text."""

    def __repr__(self) -> str:
        return repr(self.summary())


def statistics_rows(model: str, terms: pd.DataFrame | Mapping[str, float]) -> pd.DataFrame:
    """Rows of the ``statistics`` table, from a frame indexed by term or from bare estimates."""
    if not isinstance(terms, pd.DataFrame):
        terms = pd.Series(terms, dtype=float).to_frame("estimate")
    return terms.rename_axis("term").reset_index().assign(model=model).reindex(columns=STATISTICS_COLUMNS)


def probability_text(value: float, digits: int = 3) -> str:
    """A probability or a p-value, which is never printed as certain.

    >>> [probability_text(value) for value in (0.0004, 0.25, 0.9996)]
    ['<0.001', '0.250', '>0.999']
    """
    least = 10.0**-digits
    if value < least:
        return f"<{least:.{digits}f}"
    return f">{1 - least:.{digits}f}" if value > 1 - least else f"{value:.{digits}f}"


def normal_table(estimate: pd.Series, std_error: np.ndarray | pd.Series) -> pd.DataFrame:
    """Estimates with two-sided p-values and 95% intervals under normality."""
    table = pd.DataFrame({"estimate": estimate, "std_error": std_error})
    margin = NORMAL_QUANTILE * table["std_error"]
    p_value = 2 * ndtr(-(estimate / table["std_error"]).abs())
    return table.assign(p_value=p_value, lower=estimate - margin, upper=estimate + margin)


def statistics_table(rows: list[dict[str, object]]) -> pd.DataFrame:
    """The ``statistics`` table from a journal's rows."""
    return pd.DataFrame(rows, columns=STATISTICS_COLUMNS).astype(dict.fromkeys(STATISTICS_COLUMNS[2:], float))
