"""What a regression explains: a count, and the exposure that it is set against.

With E the exposure on the headline's basis, M the married women of some ages, and M* as many as there would
be at the proportions married of all the areas together:

==================  ===========  ============  ===================================================
Outcome             Count        Exposure      The rate is
==================  ===========  ============  ===================================================
fertility           births       E             the TFR
marriage            M            M*            the standardized proportion married, like ``c_m``
marital_fertility   births       E M / M*      the TFR over that proportion, like ``c_g``
==================  ===========  ============  ===================================================

So the TFR is the product of the other two, as in Yamauchi (2006).
"""

from __future__ import annotations

import re
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geofert.analyses.inputs import headline, schedules
from geofert.analyses.inputs.basis import without_step
from geofert.decomposition.variables import married_and_women, pooled_shares
from geofert.messages import InputError, Message, journal, listing
from geofert.smoothing.observed import has_data, row_years
from geofert.spatial.regression import is_smoothed
from geofert.table.columns import counts, divide, has_ages, split_age
from geofert.tracking import computed

if TYPE_CHECKING:
    from collections.abc import Callable

    from libpysal.graph import Graph

FERTILITY, MARRIAGE, MARITAL = "fertility", "marriage", "marital_fertility"
TITLES = {
    FERTILITY: Message("the TFR"),
    MARRIAGE: Message("the standardized proportion married"),
    MARITAL: Message("marital fertility"),
}
_LEFT_SIDES = {
    FERTILITY: "|births|fertility|tfr(_indirect|_raw|_smoothed|_comparable)?|出生[数力]?|(合計特殊)?出生率",
    MARRIAGE: "marriage|married|proportion_married|結婚力?|有配偶者?(?:率|割合)?",
    MARITAL: "marital|marital[_ ]fertility|夫婦出生力|有配偶出生[率力]",
}

_OF_BIRTHS = re.compile(r"(regional_|marital_)?births(_\d+_\w+)?|(children|women|men)_0_4|counted_under_five")
_OF_MARRIAGE = re.compile(r"married_\d+_\w+|proportion_married|i_m|c_m|s_mr|marriage(_own)?")
_OF_WOMEN_ALONE = ("exposure", "basis_factor", "basis_error", "break_factor")
_SUGGESTS_CHILDREN = re.compile(
    r"children|(?<![a-z])(?:child(?![ _]?care)|births?|tfr|cwr|fertility|pupils)(?![a-z])|counted_five"
    r"|出生|年少人口|(?<!\d)1?\d歳未満|(?:子ども|子供|こども|児童|生徒|在園者|在所児)(?:の?数|割合|比)",
    re.IGNORECASE,
)
_OLDEST_CHILD = 14
_SAME_PROPORTIONS = 1e-6  # between two years that carry one count of married women


def outcome_of(left: str) -> str:
    """The outcome that a formula's left side names. Its logarithm is what is fitted anyway."""
    name = re.sub(r"^(?:np\.)?log\((.*)\)$", r"\1", left).strip().lower()
    for outcome, spellings in _LEFT_SIDES.items():
        if re.fullmatch(spellings, name):
            return outcome
    raise InputError(
        "{left} cannot be the outcome, because the regression fits counts. "
        "Before the ~ write births, marriage or marital_fertility, or nothing.",
        left=left,
    )


def warn_of_left_side(left: str, frame: pd.DataFrame) -> None:
    """A TFR before the tilde is taken to mean the births behind it."""
    if is_smoothed(left):
        journal.warn(
            "A regression on a smoothed TFR shrinks its slopes, "
            "so regress fits the births in place of {name}.",
            name=left,
        )
    elif any(word.startswith("tfr") and word in frame for word in re.findall(r"\w+", left)):
        journal.note("The regression fits the births, and does not use the column {name}.", name=left)


def check_covariates(columns: list[str], outcome: str, frame: pd.DataFrame) -> None:
    """Refuse the outcome itself as a covariate, and warn of what seems to be made of it."""
    of_marriage = [name for name in columns if _OF_MARRIAGE.fullmatch(name)]
    results = set(computed(frame)) - {*_OF_WOMEN_ALONE, *of_marriage}
    of_births = [name for name in columns if _OF_BIRTHS.fullmatch(name) or name in results]
    circular = of_marriage if outcome == MARRIAGE else of_births
    if circular:
        raise InputError(
            "{columns} cannot be a covariate: it is made of what the regression explains, and would absorb "
            "the effects of the others. Leave it out of the formula.",
            columns=listing(circular),
        )
    suspects = [name for name in columns if name in of_births or _counts_children(name)]
    if suspects:
        journal.warn(
            "{columns} seems to count children or births. They are a result of fertility, and absorb the "
            "effects of the other covariates. If so, leave it out of the formula.",
            columns=listing(suspects),
        )


def _counts_children(name: str) -> bool:
    by_age = split_age(name)
    return by_age[1].first <= _OLDEST_CHILD if by_age else bool(_SUGGESTS_CHILDREN.search(name))


def _births(frame: pd.DataFrame, links: Callable[[pd.Index], Graph]) -> pd.DataFrame:
    """The births and the exposure of the headline, with that exposure's relative ``error``."""
    exposure = counts(frame, "exposure")
    with journal.recording(journal.Journal()):  # the neighbours that are recorded are those of the fit
        graph = links(frame.index[has_data(frame)])
    fitted = schedules.fitted(frame, graph)
    table = frame if fitted.exposure is None else frame.assign(exposure=fitted.exposure)
    error = 0 * exposure if fitted.error is None else fitted.error
    factor = 1 + 0 * exposure
    if headline.is_judged_officially(frame):
        journal.note("The regression is on the basis of MHLW's official TFR, as tfr_comparable is.")
        error, factor = np.hypot(error, counts(frame, "basis_error")), counts(frame, "basis_factor")
    elif "break_factor" in computed(frame):
        table = without_step(table)
    births = counts(frame, "births").where(has_data(frame))
    return pd.DataFrame(
        {"births": births, "exposure": headline.judged_exposure(table), "error": error, "factor": factor}
    )


def _repeated_years(frame: pd.DataFrame, ratio: pd.Series) -> list[Any]:
    """The years whose proportions married are only another's, carried over. The latest of them stays."""
    return [
        year
        for (year, own), (_, later) in pairwise(ratio.groupby(row_years(frame).to_numpy()))
        if (own - later).abs().median() < _SAME_PROPORTIONS
    ]


def counts_of(
    frame: pd.DataFrame, outcome: str, ages: list[str], links: Callable[[pd.Index], Graph]
) -> pd.DataFrame:
    """The count as ``births``, its ``exposure``, that one's ``error``, and the official ``factor`` in it.

    A row that is not ``wanted`` repeats another.
    """
    if outcome == FERTILITY:
        return _births(frame, links).assign(wanted=True)
    if not has_ages(frame, "married", ages):
        raise InputError(
            "This outcome needs married women by age, in {columns}. Add a census table of marital status.",
            columns=listing(f"married_{age}" for age in ages),
        )
    by_age, women = married_and_women(frame, ages)
    married = by_age.sum(axis=1, skipna=False)
    expected = (women * pooled_shares(by_age, women)).sum(axis=1, skipna=False)
    if outcome == MARRIAGE:
        repeated = _repeated_years(frame, divide(by_age, women).mean(axis=1))
        if repeated:
            journal.warn(
                "The married women of {years} repeat a later year's proportions, "
                "so those years are not fitted.",
                years=listing(map(int, repeated)),
            )
        wanted = ~row_years(frame).isin(repeated)
        return pd.DataFrame(
            {"births": married, "exposure": expected, "error": 0, "factor": 1, "wanted": wanted}
        )
    table = _births(frame, links)
    if "marital_births" in frame:
        table["births"] = counts(frame, "marital_births").where(table["births"].notna())
    else:
        journal.note(
            "Marital fertility counts every birth as marital, because the table has no marital_births."
        )
    return table.assign(exposure=table["exposure"] * divide(married, expected), wanted=True)
