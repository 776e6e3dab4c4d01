"""Where an area's counts miss a total that its file gives: of its age groups, or of men and women.

Gaps are found here, and judged by ``areas.totals``, which knows whether the row is an area of the map.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

# The two comparisons, and what each may find. All are terms, with translations.
BY_AGE = "age groups against their total"
BY_SEX = "men and women against both sexes"
BLANK = "empty cells"
DIFFERS = "counts that miss their total"
NO_GROUP = "ages without a column or row"
UNKNOWN_AGE = "unknown or withheld ages"
HARMLESS = "errors in counts that are not used"
OTHER_SOURCE = "a total of other people"

ROUNDING = 0.005  # the share by which a sum of rounded counts may miss its total
_ROUNDED_SUMS = 0.05  # if this share of the sums are slightly off, the agency rounds or perturbs its counts
_NEARLY_ALL = 0.9  # of the areas; if so many add up, their file has no people of unknown age
_FEW_UNKNOWN = (5, 0.01)  # persons, and share: even in such a file, so few may be of unknown age


class Gap(NamedTuple):
    """The areas of one finding, by their labels in the extract's frame."""

    comparison: str
    finding: str | None  # None for the areas that add up
    measure: str
    areas: np.ndarray
    stated: np.ndarray  # NaN where the total is blank
    added: np.ndarray
    ages: np.ndarray  # the age group that the gap is in, or ""
    is_contradiction: bool = False  # most areas add up, and no unknown part can explain why these do not


def slack(stated: np.ndarray, added: np.ndarray, counts: np.ndarray, parts: int | np.ndarray) -> np.ndarray:
    """How far each sum of so many ``parts`` may miss its total by the rounding of the ``counts`` alone."""
    gap = np.abs(added - stated)
    if not (gap > 0.5).any():
        return np.full(gap.shape, 0.5)
    whole = np.round(counts[np.isfinite(counts)]).astype(np.int64)
    unit = max(int(np.gcd.reduce(whole)), 1)
    # Random rounding errs by up to 2/3 of a unit, with a standard deviation under 1/2. Allow four of those.
    rounding = unit * np.minimum((parts + 1) * 2 / 3, 2 * np.sqrt(parts + 1)) + np.zeros(gap.shape)
    if ((gap > 0.5) & (gap <= rounding)).sum() >= max(2, _ROUNDED_SUMS * np.isfinite(gap).sum()):
        return rounding
    return np.fmax(0.5, np.minimum(rounding, ROUNDING * stated) * (unit > 1))


def side_by_side(columns: Sequence[pd.Series]) -> tuple[np.ndarray, np.ndarray]:
    """The areas of any of the columns, and a matrix of areas by columns."""
    index = columns[0].index
    if all(one.index is index or one.index.equals(index) for one in columns):
        return index.to_numpy(), np.column_stack([one.to_numpy(float) for one in columns])
    frame = pd.concat(columns, axis=1)
    return frame.index.to_numpy(), frame.to_numpy(float)


def by_sex(
    measure: str, columns: Mapping[str, Sequence[pd.Series]], spare: Collection[str], sure: np.ndarray
) -> list[Gap]:
    """For each age, the ``columns`` are both sexes and then each sex. An area's worst age speaks for it.

    At the ``spare`` ages only the sexes are used. In ``sure`` areas those agree with their own totals.
    """
    ages = list(columns)
    areas, counts = side_by_side([one for of_age in columns.values() for one in of_age])
    counts = counts.reshape(len(areas), len(ages), -1)
    stated, added = counts[:, :, 0], np.nansum(counts[:, :, 1:], axis=2)
    is_empty = np.isnan(counts)
    is_full = ~is_empty.any(axis=2)
    gap = np.abs(added - np.nan_to_num(stated))
    is_off = gap > slack(np.where(is_full, stated, np.nan), added, counts, 2)
    # A table may give some areas, or some ages, without the sexes or without their sum.
    is_blank = is_off & (is_empty.sum(axis=2) == 1) & is_full.any(axis=0)
    differs = is_off & is_full
    agrees = is_full.any(axis=1) & ~(differs | is_blank).any(axis=1)
    is_exact = bool(agrees.sum() > differs.any(axis=1).sum())
    is_harmless = np.outer(np.isin(areas, sure), [age in spare for age in ages])
    findings = {
        None: is_full & agrees[:, None],
        BLANK: is_blank & ~is_harmless,
        DIFFERS: differs & ~is_harmless,
        HARMLESS: (is_blank | differs) & is_harmless,
    }
    gaps = []
    for finding, cells in findings.items():
        rows = np.flatnonzero(cells.any(axis=1))
        worst = np.where(cells, gap, -1)[rows].argmax(axis=1)
        found = (areas[rows], stated[rows, worst], added[rows, worst], np.array(ages, object)[worst])
        gaps.append(Gap(BY_SEX, finding, measure, *found, is_exact and finding == DIFFERS))
    return [one for one in gaps if len(one.areas)]


class Ages(NamedTuple):
    """What a file's age groups leave of its total."""

    labels: list[str]
    are_complete: bool
    lacking: str  # the one stretch of ages that an otherwise full table lacks, or ""
    has_unknown: bool  # the last of the parts is those of unknown age
    may_be_withheld: bool
    may_be_of_others: bool  # the total may come from another source than the ages


def by_age(measure: str, total: pd.Series, parts: Sequence[pd.Series], ages: Ages) -> list[Gap]:
    """A total against its age groups."""
    areas, counts = side_by_side([total, *parts])
    stated, added = counts[:, 0], np.nansum(counts[:, 1:], axis=1)
    is_empty = np.isnan(counts[:, 1:])
    is_full = ~np.isnan(counts).any(axis=1)
    allowed = slack(np.where(is_full, stated, np.nan), added, counts, len(parts))
    is_over, is_short = added > stated + allowed, added < stated - allowed
    agrees = is_full & ~is_over & ~is_short
    share = (agrees & (stated > 0)).sum() / max((is_full & (stated > 0)).sum(), 1)
    is_exact = bool(share > 0.5)

    findings = np.full(len(areas), "", dtype=object)
    findings[agrees] = None
    findings[is_over] = OTHER_SOURCE if ages.may_be_of_others and not is_exact else DIFFERS
    if ages.are_complete or is_exact:
        findings[is_short] = OTHER_SOURCE if ages.may_be_of_others else UNKNOWN_AGE
        is_many = stated - added > np.maximum(_FEW_UNKNOWN[0], _FEW_UNKNOWN[1] * stated)
        if not (ages.may_be_withheld or ages.may_be_of_others):
            findings[is_short & (ages.has_unknown | (is_many & (share >= _NEARLY_ALL)))] = DIFFERS
        findings[is_short & is_empty.any(axis=1)] = BLANK
        findings[is_short & is_empty.all(axis=1)] = UNKNOWN_AGE
        findings[np.isnan(stated) & ~is_empty.any(axis=1) & (added > 0) & is_full.any()] = BLANK
    elif ages.lacking:
        findings[is_short & is_full] = NO_GROUP

    first_empty = np.array(ages.labels, object)[is_empty.argmax(axis=1)]
    where = np.where(findings == NO_GROUP, ages.lacking, np.where(is_empty.any(axis=1), first_empty, ""))
    # Births by mother's age are often from another table than their total, and the fit guards against that.
    is_firm = is_exact and measure != "births" and not ages.may_be_of_others
    contradicts = (findings == DIFFERS) & (is_over | ages.has_unknown) & is_firm
    gaps = []
    for finding, is_so in dict.fromkeys(zip(findings.tolist(), contradicts.tolist(), strict=True)):
        rows = (findings == finding) & (contradicts == is_so)
        gaps.append(Gap(BY_AGE, finding, measure, areas[rows], stated[rows], added[rows], where[rows], is_so))
    if ages.has_unknown and (rows := counts[:, -1] > 0).any():
        everyone, known = added[rows], added[rows] - counts[rows, -1]
        gaps.append(Gap(BY_AGE, UNKNOWN_AGE, measure, areas[rows], everyone, known, where[rows]))
    return [one for one in gaps if one.finding != ""]
