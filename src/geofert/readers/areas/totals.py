"""What is used of a file against the totals that the file itself gives, and the account of its rows.

An area's counts are checked against its own totals by ``sheets.gaps``, and the areas against the rows of the
nation, the prefectures and other regions here. A file that contradicts itself by enough to change a result
is refused. Any other gap gets a warning with its size and place, unless the source explains it.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from geofert.messages import InputError, Message, joined, journal, listing, term
from geofert.readers import account
from geofert.readers.account import Line, first_few
from geofert.readers.areas.aggregation import NATIONAL_ROW, PREFECTURES, SUMS, row_labels
from geofert.readers.areas.subtotals import OUTSIDE
from geofert.readers.cells.dates import in_year
from geofert.readers.cells.names import fold
from geofert.readers.sheets import gaps
from geofert.readers.sheets.extracts import Extract
from geofert.table.columns import is_count, split_age

_ELSEWHERE = "rows for abroad or unknown residence"
_AGAINST_NATION = "areas against the national row"
_AGAINST_REGIONS = "areas against their subtotals"
_EXPLAINED = (gaps.UNKNOWN_AGE, gaps.OTHER_SOURCE, gaps.HARMLESS)

_NATIONAL_TOLERANCE = 0.005  # vital statistics count births of unknown residence in the national row alone
_MATERIAL = 0.01  # of a count; a smaller error does not show in a TFR's second decimal
_COMPILED_GAP = (100, 0.05)  # persons, and share: by so much an area of a compiled file may miss its totals
_NAMED = 3  # gaps in a message; the account has the rest

_folded = lru_cache(maxsize=8192)(fold)  # every year of a series repeats its names


class _Fault(NamedTuple):
    words: Message
    size: float
    is_refused: bool


class _Sums(NamedTuple):
    """Matrices with a row for each total that a file states, and a column for each count."""

    stated: np.ndarray
    added: np.ndarray
    blanks: np.ndarray  # how many of its areas' cells are missing
    marks: np.ndarray  # how many of those the source marks as withheld
    parts: np.ndarray  # how many areas it has


class Audit:
    """Checks the extracts of one reading in turn, and then speaks once for each file."""

    def __init__(self) -> None:
        self._faults: dict[str, list[_Fault]] = defaultdict(list)
        self._agrees = False  # some count was checked, and agreed with its total
        self._differs = False  # some did not, in a way that nobody need be warned of
        self._left_out: dict[str, None] = {}

    def check(self, extract: Extract, kinds: np.ndarray, fates: np.ndarray) -> None:
        """``kinds`` says why a row is no area, and ``fates`` why it is not used. Both are None if it is."""
        is_used = pd.isna(fates)
        account.record(_rows_by_fate(extract, fates))
        self._within_areas(extract, is_used)
        if not pd.isna(kinds).all():
            self._across_areas(extract, kinds, is_used)
            self._name_left_out(extract, kinds)

    def report(self) -> None:
        """Refuse or warn of each file's gaps, the largest first, and sum the account up in one note."""
        for source, faults in self._faults.items():
            faults.sort(key=lambda fault: (not fault.is_refused, -fault.size))
            words = list(dict.fromkeys(fault.words for fault in faults))
            problem = [Message("{source} does not add up.", source=source), *words[:_NAMED]]
            if len(words) > _NAMED:
                problem.append(Message("There are further gaps ({count:,}).", count=len(words) - _NAMED))
            if faults[0].is_refused:
                remedy = Message(
                    "Download it again; if you changed counts or removed areas on purpose, "
                    "correct or remove their totals too."
                )
                raise InputError(joined([*problem, remedy]))
            remedy = Message("Its counts are used as they are. Compare them with the source.")
            journal.warn(joined([*problem, remedy]))
        said = []
        if self._left_out:
            said.append(Message("Left out {kinds}.", kinds=joined(map(term, self._left_out), ", ")))
        if self._agrees and not (self._faults or self._differs):
            said.append(Message("The counts agree with the totals that their files give."))
        if said:
            journal.note(joined([*said, Message("geofert tidy --explain accounts for every count.")]))

    def _name_left_out(self, extract: Extract, kinds: np.ndarray) -> None:
        """What geofert chose or inferred is said of each file. Rows that a file marks are said once."""
        rows, is_area = extract.frame, pd.isna(kinds)
        self._left_out |= dict.fromkeys(sorted(set(kinds[~is_area].tolist()) - {SUMS}))
        if (kinds == SUMS).any():
            sums = Message(
                "{kind} ({which})", kind=term(SUMS), which=listing(row_labels(rows)[kinds == SUMS], 4)
            )
            journal.note("{source}: left out {others}.", source=extract.source, others=sums)
        if extract.tiers is not None and is_area.any():
            tiers = listing(map(term, extract.tiers.reindex(rows.index)[is_area].unique()))
            journal.note("{source}: kept {tiers}.", source=extract.source, tiers=tiers)

    def _within_areas(self, extract: Extract, is_used: np.ndarray) -> None:
        """Judge what the sheet's reader found, in the rows that are used."""
        rows = extract.frame
        for gap in extract.gaps:
            positions = rows.index.get_indexer(gap.areas)
            matters = (positions >= 0) & is_used[positions]
            if gap.finding == gaps.BLANK:  # the agency has withheld a cell that it marks
                matters &= ~np.isin(gap.areas, list(extract.marked))
            about = (extract.source, extract.year, gap.measure)
            if gap.finding is None:
                self._holds(Line(*about, account.CHECKED, gap.comparison, int(matters.sum())))
                continue
            sizes = np.abs(gap.added - np.nan_to_num(gap.stated))
            is_explained = np.full(len(sizes), gap.finding in _EXPLAINED)
            if _is_compiled(extract):
                gap = gap._replace(is_contradiction=False)
                is_explained |= sizes <= np.maximum(_COMPILED_GAP[0], _COMPILED_GAP[1] * gap.stated)
                # Countries close their ages with different open groups.
                is_explained |= (gap.finding == gaps.BLANK) & np.char.endswith(
                    gap.ages.astype(str), "and over"
                )
                self._differs |= gap.finding == gaps.DIFFERS
            for treatment, chosen in ((account.NOTED, is_explained), (account.GAP, ~is_explained)):
                largest = np.flatnonzero(matters & chosen)
                largest = largest[np.argsort(-sizes[largest], kind="stable")]
                if not len(largest):
                    continue
                names = _names(rows, positions[largest])
                size = float(sizes[largest].sum())
                account.record(
                    [Line(*about, treatment, str(gap.finding), len(names), size, first_few(names))]
                )
                if treatment == account.GAP:
                    self._faults[extract.source] += _faults_of(gap, largest, names, sizes, extract.year)

    def _across_areas(self, extract: Extract, kinds: np.ndarray, is_used: np.ndarray) -> None:
        """A sum that misses the file's own row for it means lost, doubled or altered rows."""
        rows = extract.frame
        columns, counts = _additive(extract)
        is_part = pd.isna(kinds) | (kinds == _ELSEWHERE) | (kinds == OUTSIDE)
        if not columns or not is_part.any():
            return
        is_blank = np.isnan(counts)
        is_marked = is_blank & rows.index.isin(extract.marked)[:, None]
        cells = np.column_stack([np.nan_to_num(counts), is_blank, is_marked, np.ones(len(rows)), is_used])
        for comparison, wholes, of_cells in _subtotals(extract, kinds, is_part, cells):
            sums = _Sums(counts[wholes], *np.split(of_cells[:, :-2], 3, axis=1), of_cells[:, -2:-1])  # type: ignore[call-arg]
            is_national = comparison == _AGAINST_NATION
            is_off, is_refused, is_explained = _judged(extract, sums, counts, columns, kinds[wholes])
            is_judged = ~np.isnan(sums.stated).all(axis=1) & (is_national | (of_cells[:, -1] > 0))
            fails = is_off.any(axis=1) & is_judged
            about = (extract.source, extract.year)
            self._holds(
                Line(*about, extract.measure, account.CHECKED, comparison, int((is_judged & ~fails).sum()))
            )

            # Each row's gravest column speaks for it.
            sizes = np.abs(sums.added - sums.stated)
            noted: dict[str, float] = {}
            for i, name in zip(np.flatnonzero(fails), _names(rows, wholes[fails]), strict=True):
                j = max(np.flatnonzero(is_off[i]), key=lambda j: (is_refused[i, j], sizes[i, j]))
                if is_explained[i, j]:
                    noted[name] = sizes[i, j]
                    continue
                account.record([Line(*about, columns[j], account.GAP, comparison, 1, sizes[i, j], name)])
                what = in_year(term(columns[j]), extract.year)
                words = [_shortfall(None if is_national else name, what, sums.added[i, j], sums.stated[i, j])]
                if sums.blanks[i, j] and sums.added[i, j] < sums.stated[i, j]:
                    empty = _names(rows, np.flatnonzero(is_blank[:, j] & is_part))
                    words.append(Message("The cell is empty for {areas}.", areas=listing(empty, _NAMED)))
                self._faults[extract.source].append(_Fault(joined(words), sizes[i, j], is_refused[i, j]))
            if noted:
                self._differs |= not is_national
                place = first_few(sorted(noted, key=noted.__getitem__, reverse=True))
                size = sum(noted.values())
                account.record(
                    [Line(*about, extract.measure, account.NOTED, comparison, len(noted), size, place)]
                )

    def _holds(self, line: Line) -> None:
        if line.rows:
            self._agrees = True
            account.record([line])


def _judged(
    extract: Extract, sums: _Sums, counts: np.ndarray, columns: list[str], kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which sums miss their totals, which of those are refused, and which the source explains."""
    stated, gap = sums.stated, np.nan_to_num(sums.added - sums.stated)
    is_whole = sums.blanks == 0
    allowed = gaps.slack(np.where(is_whole, stated, np.nan), sums.added, counts, sums.parts)
    is_off = (np.abs(gap) > allowed) & ~((gap < 0) & (sums.marks > 0))
    if (kinds == NATIONAL_ROW).all():
        share = 0 if extract.coverage.survey == "register" else _NATIONAL_TOLERANCE
        is_material = np.abs(gap) > 0.5 + share * stated
        is_refused = is_material & ((gap > 0) | is_whole)
        is_off |= is_refused & np.isin(columns, ["births", "population"])  # however they are rounded
    else:  # a table may give only some of a prefecture's areas, but never too many
        is_material = np.abs(gap) > _MATERIAL * stated
        is_refused = is_material & (gap > 0) & (kinds == PREFECTURES)[:, None]
    has_no_residence = (extract.coverage.survey == "vital statistics") & (gap < 0) & ~is_material
    return is_off, is_refused, ~is_refused & (has_no_residence | _is_compiled(extract))


def _is_compiled(extract: Extract) -> bool:
    """Whether an agency has gathered it from several countries, as Eurostat does.

    Each office revises its regions and their sums at its own times, so such a file never quite adds up.
    """
    return bool(extract.facts.subtotal_tiers) and extract.facts.country is None


def _names(rows: pd.DataFrame, positions: np.ndarray) -> list[str]:
    code, name, region = (rows[key].array.take(positions).tolist() for key in ("code", "name", "region"))
    return [f"{one} {other or third}".strip() for one, other, third in zip(code, name, region, strict=True)]


def _rows_by_fate(extract: Extract, fates: np.ndarray) -> Iterator[Line]:
    amounts = extract.amounts
    about = (extract.source, extract.year, extract.measure)
    for fate in dict.fromkeys(fates.tolist()):
        its_rows = np.flatnonzero(fates == fate)
        amount = None if amounts is None else float(amounts[its_rows].sum())
        if fate is None:
            yield Line(*about, account.USED, "areas", len(its_rows), amount)
        else:
            place = first_few(_names(extract.frame, its_rows[:4]), 3)
            yield Line(*about, account.SET_ASIDE, str.__str__(fate), len(its_rows), amount, place)


def _faults_of(
    gap: gaps.Gap, order: np.ndarray, names: list[str], sizes: np.ndarray, year: int | None
) -> list[_Fault]:
    what = in_year(term(gap.measure), year)
    if gap.finding == gaps.NO_GROUP:
        words = Message(
            "The ages of its {what} lack {size:,.0f} of their total, and there is no age group {ages}: "
            "check that heading or label.",
            what=what,
            size=sizes[order].sum(),
            ages=gap.ages[order[0]],
        )
        return [_Fault(words, sizes[order].sum(), False)]
    faults = []
    for i, name in zip(order, names, strict=True):
        place = joined(filter(None, [name, what, gap.ages[i]]), ", ")
        parts = Message("the age groups") if gap.comparison == gaps.BY_AGE else Message("men and women")
        about = {"place": place, "parts": parts, "added": gap.added[i]}
        if np.isnan(gap.stated[i]):
            words = Message("{place}: the total is missing, and {parts} add up to {added:,.0f}.", **about)
        elif gap.finding == gaps.BLANK:
            words = Message(
                "{place}: a count is missing, so {parts} lack {size:,.0f} of their total.",
                place=place,
                parts=parts,
                size=sizes[i],
            )
        else:
            words = Message(
                "{place}: {parts} add up to {added:,.0f}, but their total is {stated:,.0f}.",
                **about,
                stated=gap.stated[i],
            )
        faults.append(_Fault(words, sizes[i], gap.is_contradiction and sizes[i] > _MATERIAL * gap.stated[i]))
    return faults


def _shortfall(region: str | None, what: str, added: float, stated: float) -> Message:
    if region is None:
        return Message(
            "The areas' {what} add up to {added:,.0f}, but its national row says {stated:,.0f}.",
            what=what,
            added=added,
            stated=stated,
        )
    return Message(
        "In {region}, the areas' {what} add up to {added:,.0f}, but its own row says {stated:,.0f}.",
        region=region,
        what=what,
        added=added,
        stated=stated,
    )


def _additive(extract: Extract) -> tuple[list[str], np.ndarray]:
    """The counts in which areas must add up. Ages need not, if they are withheld or have been spread."""
    names = [name for name in extract.frame if is_count(name) and extract.frame[name].dtype.kind in "fi"]
    names = [name for name in names if extract.facts.totals_add_up or name in ("births", "population")]
    counts = extract.frame[names].to_numpy(float)
    is_spread = (np.nan_to_num(counts) % 1 != 0).any(axis=0)
    kept = [j for j, name in enumerate(names) if not (is_spread[j] and split_age(name))]
    return [names[j] for j in kept], counts[:, kept]


def _subtotals(
    extract: Extract, kinds: np.ndarray, is_part: np.ndarray, cells: np.ndarray
) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each comparison, the rows that state totals, and for each of those the sum of its areas' ``cells``.

    The first column of the cells is a count, and the last but one is 1 for every row.
    """
    nation = np.flatnonzero(kinds == NATIONAL_ROW)
    if len(nation) == 1:
        yield _AGAINST_NATION, nation, cells[is_part].sum(axis=0, keepdims=True)
    above = {PREFECTURES, SUMS, *map(str.casefold, extract.facts.subtotal_tiers)}
    wholes = np.flatnonzero([kind is not None and kind.casefold() in above for kind in kinds.tolist()])
    if not len(wholes):
        return
    rows = extract.frame
    codes = rows["code"].to_numpy(str)
    if (kinds[wholes] == PREFECTURES).any():
        wholes = wholes[kinds[wholes] == PREFECTURES]
        if cells[is_part & (codes == ""), 0].any():  # such a row's prefecture is unknown
            return
        choices = [_by_start(codes[wholes].astype("U2"), codes[is_part], cells[is_part])]
    else:
        # A region's code starts its areas' codes, perhaps without some final zeros; or they name it.
        stems = [codes[wholes].tolist()]
        while any(stem.endswith("0") for stem in stems[-1]):
            stems.append([stem.removesuffix("0") for stem in stems[-1]])
        choices = [*_by_start(np.array(stems), codes[is_part], cells[is_part])]
        choices += _by_region(rows, wholes, is_part, cells)
    sums = np.array(choices)
    misses = np.where(sums[:, :, -2] > 0, np.abs(sums[:, :, 0] - cells[wholes, 0]), np.inf)
    yield _AGAINST_REGIONS, wholes, sums[misses.argmin(axis=0), np.arange(len(wholes))]


def _by_region(
    rows: pd.DataFrame, wholes: np.ndarray, is_part: np.ndarray, cells: np.ndarray
) -> list[np.ndarray]:
    """For each whole, the sum of the cells of the areas whose region is its name, and then its code."""
    members, regions = pd.factorize(rows["region"].to_numpy(object)[is_part])
    if not any(regions):
        return []
    of_regions = np.zeros((len(regions) + 1, cells.shape[1]))  # the last stands for no region
    np.add.at(of_regions, members, cells[is_part])
    position = {_folded(region): k for k, region in enumerate(regions) if region}
    choices = []
    for key in ("name", "code"):
        named = np.array([position.get(_folded(text), -1) for text in rows[key].array.take(wholes).tolist()])
        # Of a region and its county of the same name, the larger is the region.
        largest = np.zeros(len(of_regions))
        np.maximum.at(largest, named, cells[wholes, 0])
        choices.append(of_regions[np.where(cells[wholes, 0] == largest[named], named, -1)])
    return choices


def _by_start(stems: np.ndarray, codes: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """For each stem, the sum of the cells of the codes that start with it."""
    order = np.argsort(codes)
    running = np.vstack([np.zeros(cells.shape[1]), cells[order].cumsum(axis=0)])
    starts = np.searchsorted(codes[order], stems)
    ends = np.searchsorted(codes[order], np.char.add(stems, "\U0010ffff"))
    return (running[ends] - running[starts]) * (stems != "")[..., None]
