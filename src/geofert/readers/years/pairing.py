"""Which counts stand for each year's births, and with what weights, so that every year is paired alike.

A rate's denominator is the population in the middle of the births' period, at time t. From counts P1 and P2
at times t1 and t2 it is the straight line::

    P(t) = (1 - w) P1 + w P2,    w = (t - t1) / (t2 - t1)

That interpolates if 0 < w < 1, and extrapolates if w < 0. Counts on 1 January of both years give w = 1/2,
their mean. A single count has the weight 1. The functions ``report_*`` tell the user what was done.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from geofert.messages import Message, joined, journal, listing, term
from geofert.readers.cells.dates import spans
from geofert.readers.sheets.extracts import Extract, both_sources

# All are in years. They follow from the days on which agencies count; none is fitted.
_DISTANT_YEARS = 1.5  # if no count of the births' own people is nearer, any count may be used
_SAME_DATE = 0.05
_INSIDE_YEAR = 0.45  # from mid-year: any day but the turn of the year
# The register's counts of March 2013 and January 2014 are 0.75 apart.
_ABOUT_A_YEAR = (0.7, 1.3)
_LONGEST_EXTRAPOLATION = 0.8  # beyond the nearest count
_SHORT_EXTRAPOLATION = 0.3  # from a census of 1 October, which is safe along a trend of five years
_OTHER_YEAR = 0.8  # years from the middle of the births' own


@dataclass(frozen=True)
class Pairing:
    """The counts for one year's births. With a negative weight, they are extrapolated beyond the first."""

    births: Extract
    weights: tuple[tuple[Extract, float], ...]
    is_fallback: bool = False  # a single count, taken because another year has no better

    @property
    def stocks(self) -> list[Extract]:
        return [stock for stock, _ in self.weights]

    @property
    def offset(self) -> float:
        """Years from the middle of the births' period to the date that the counts stand for."""
        return sum(stock.time * weight for stock, weight in self.weights) - self.births.time

    @property
    def is_extrapolated(self) -> bool:
        return any(weight < 0 for _, weight in self.weights)

    @property
    def files(self) -> str:
        """The sources of the counts, for a message."""
        return reduce(both_sources, dict.fromkeys(stock.source for stock in self.stocks))

    @property
    def dates(self) -> dict[str, object]:
        """For a message's holes: the births' ``year``, and the ``first`` and ``second`` year of ``files``."""
        first, second = self.stocks[0].year, self.stocks[-1].year
        return {"year": self.births.year, "first": first, "second": second, "files": self.files}


def are_alike(pairings: Sequence[Pairing]) -> bool:
    """Whether every year's counts are for the same point of its year."""
    offsets = [pairing.offset for pairing in pairings]
    return max(offsets) - min(offsets) < _SAME_DATE


def nearest(births: Extract, stocks: Sequence[Extract]) -> Pairing:
    """The one count nearest to the middle of the births' year; the later, if two are as near."""

    stock = min(_candidates(births, stocks), key=lambda one: (abs(one.time - births.time), -one.time))
    return Pairing(births, ((stock, 1.0),))


def pair_years(
    chosen: Sequence[Extract], series: Sequence[Extract], stocks: Sequence[Extract]
) -> list[Pairing]:
    """A pairing for each ``chosen`` year of a ``series`` of births: alike, if the counts allow it."""
    alone = [_alone(births, stocks) for births in series]
    are_single = all(len(pairing.weights) == 1 for pairing in alone)
    if len(series) == 1 or (are_single and are_alike(alone)):
        return [_alone(births, stocks) for births in chosen]
    centred = [_centred(births, stocks) for births in chosen]
    if are_alike(centred):
        return centred
    for offset in (0.5, -0.5):
        at_one_end = [_at(births, stocks, offset) for births in chosen]
        if all(at_one_end):
            return list(filter(None, at_one_end))
    return centred


def _candidates(births: Extract, stocks: Sequence[Extract]) -> list[Extract]:
    """The counts that may be used, by date. Those of the same people as the births come first."""
    own = [stock for stock in stocks if stock.is_paired and stock.year == births.year]
    matching = [stock for stock in stocks if births.coverage.survey and stock.coverage == births.coverage]
    is_matched = any(abs(stock.time - births.time) <= _DISTANT_YEARS for stock in matching)
    return own or sorted(matching if is_matched else stocks, key=lambda stock: stock.time)


def _line(births: Extract, first: Extract, second: Extract) -> Pairing:
    weight = (births.time - first.time) / (second.time - first.time)
    return Pairing(births, ((first, 1 - weight), (second, weight)))


def _interpolated(births: Extract, stocks: Sequence[Extract]) -> Pairing | None:
    """Interpolation between the counts on both sides, if they cover the same people."""
    candidates = _candidates(births, stocks)
    before = [stock for stock in candidates if stock.time < births.time]
    after = [stock for stock in candidates if stock.time > births.time]
    if not before or not after or before[-1].coverage != after[0].coverage:
        return None
    return _line(births, before[-1], after[0])


def _span(pairing: Pairing) -> float:
    return abs(pairing.stocks[1].time - pairing.stocks[0].time)


def _alone(births: Extract, stocks: Sequence[Extract]) -> Pairing:
    """The pairing of a year that is compared with no other."""
    single = nearest(births, stocks)
    between = _interpolated(births, stocks)
    if between is None or abs(single.offset) < _SAME_DATE:
        return single
    # A yearly count inside the year, such as that of 1 October, is the usual denominator as it is.
    is_usual = abs(single.offset) < _INSIDE_YEAR and _span(between) > 1 - _SAME_DATE
    return single if is_usual else between


def _centred(births: Extract, stocks: Sequence[Extract]) -> Pairing:
    """The middle of the year by the shortest way; the nearest count if there is none."""
    single = nearest(births, stocks)
    if abs(single.offset) < _SAME_DATE:
        return single
    between = _interpolated(births, stocks)
    if between and _span(between) <= _ABOUT_A_YEAR[1]:
        return between
    extrapolated = _extrapolated(single, stocks)
    if extrapolated and _span(extrapolated) <= _ABOUT_A_YEAR[1]:
        return extrapolated
    is_short = abs(single.offset) <= _SHORT_EXTRAPOLATION
    return between or (extrapolated if extrapolated and is_short else single)


def _extrapolated(single: Pairing, stocks: Sequence[Extract]) -> Pairing | None:
    """The nearest count, moved along the line from the next count of the same people."""
    first = single.stocks[0]
    direction = 1 if single.offset > 0 else -1
    same_people = [one for one in _candidates(single.births, stocks) if one.coverage == first.coverage]
    beyond = [stock for stock in same_people if direction * (stock.time - first.time) >= _ABOUT_A_YEAR[0]]
    if not beyond or abs(single.offset) > _LONGEST_EXTRAPOLATION:
        return None
    return _line(single.births, first, min(beyond, key=lambda stock: direction * stock.time))


def _at(births: Extract, stocks: Sequence[Extract], offset: float) -> Pairing | None:
    for stock in _candidates(births, stocks):
        pairing = Pairing(births, ((stock, 1.0),), is_fallback=True)
        if abs(pairing.offset - offset) < _SAME_DATE:
            return pairing
    return None


def report_series(plan: Sequence[Pairing], people: str) -> None:
    """Say how the years were paired alike, or warn that they are not. ``people`` is a term, like women."""
    for pairing in plan:
        if pairing.is_extrapolated:
            journal.note(
                "{people} for the births of {year} are carried to mid-year along the line through the "
                "counts of {first} and {second} ({files}), never below 0, "
                "so that every year is paired alike.",
                people=term(people.capitalize()),
                **pairing.dates,
            )
    if plan[0].is_fallback:
        journal.note(
            "Every year's births are paired with the {people} at {day}, so that the years compare. "
            "Mid-year needs, for each year, two counts of the same people about a year apart.",
            people=term(people),
            day=Message("the year's end") if plan[0].offset > 0 else Message("the year's start"),
        )
    if not are_alike(plan):
        years: dict[int, list[int | None]] = defaultdict(list)
        for pairing in plan:
            years[round(12 * pairing.offset)].append(pairing.births.year)
        journal.warn(
            "The years are not paired alike: the {people} are counted {dates}. Part of the change between "
            "years comes from this, often 1% for each half year. Add a count for each year.",
            people=term(people),
            dates=joined((_when_counted(months, listing(some)) for months, some in years.items()), "; "),
        )


def _when_counted(months: int, years: str) -> Message:
    if months > 0:
        return Message("{months} months after mid-year in {years}", months=months, years=years)
    if months < 0:
        return Message("{months} months before mid-year in {years}", months=-months, years=years)
    return Message("at mid-year in {years}", years=years)


def report_other_years(plan: Sequence[Pairing], people: str) -> None:
    """Warn of the births whose ``people`` were counted in another year."""
    years: dict[tuple[int | None, str], list[int | None]] = defaultdict(list)
    for pairing in plan:
        stock = pairing.stocks[0]
        if abs(pairing.offset) > _OTHER_YEAR:
            counted = int(stock.time) if stock.is_paired else stock.year
            years[counted, pairing.files].append(pairing.births.year)
    for (counted, files), of_births in years.items():
        journal.warn(
            "The births are of {years} but the {people} of {counted} ({files}). "
            "A distant count biases the rates, often by 1-2% a year; add one nearer in time.",
            years=spans(of_births),
            people=term(people),
            counted=counted,
            files=files,
        )


def report_marriage_year(pairing: Pairing) -> None:
    """Warn of a published TFR or of married women that are not of the births' year."""
    stock = pairing.stocks[0]
    is_own = stock.is_paired and stock.year == pairing.births.year
    if abs(stock.time - pairing.births.time) > 0.75 and not is_own:
        journal.warn(
            "The TFR or marriage data of {source} are of {year}, but go with the births of another year, "
            "whose date the maps carry.",
            source=stock.source,
            year=stock.year,
        )


def report_women(pairing: Pairing, stocks: list[Extract]) -> None:
    """Say which counts the women are, and warn if they are of other people than the births."""
    births, stock = pairing.births, pairing.stocks[0]
    is_single = len(pairing.weights) == 1
    if not is_single and np.isclose(pairing.weights[0][1], 0.5, atol=0.01):
        journal.note(
            "Women for the births of {year} are the mean of the counts of {first} and {second} ({files}).",
            **pairing.dates,
        )
    elif not is_single and not pairing.is_extrapolated:
        journal.note(
            "Women for the births of {year} are interpolated between the counts of {first} and {second} "
            "({files}).",
            **pairing.dates,
        )
    elif is_single and abs(pairing.offset) <= _OTHER_YEAR and stock.source != births.source and births.year:
        one = Message(
            "Women for the births of {year} are the one count of {first} ({files}).", **pairing.dates
        )
        journal.note(joined(filter(None, [one, _way_to_mid_year(pairing, stocks)])))
    ours, theirs = births.coverage, stock.coverage
    surveys = {ours.survey, theirs.survey} - {None}
    if len({ours.residents, theirs.residents} - {None}) > 1 or (len(surveys) > 1 and "register" in surveys):
        journal.warn(
            "Births and women cover different populations: {source} counts {ours}, and {files} counts "
            "{theirs}. This biases the rates; use files that count the same people.",
            source=births.source,
            ours=ours,
            files=pairing.files,
            theirs=theirs,
        )


def _way_to_mid_year(pairing: Pairing, stocks: list[Extract]) -> str:
    """Advice that asks for no file that was given."""
    if pairing.stocks[0].fraction is None:
        return Message(
            "It states no day, and is taken as mid-year; if it is not, give its date with --layout."
        )
    if pairing.is_fallback or abs(pairing.offset) < _INSIDE_YEAR:
        return ""
    other_end = pairing.births.time - np.sign(pairing.offset) / 2
    for stock in stocks:
        if abs(stock.time - other_end) < 0.3 and stock.has_women:
            unused = Message(
                "{source} is not used with it, because it counts {people}.",
                source=stock.source,
                people=stock.coverage,
            )
            return unused if stock.coverage != pairing.stocks[0].coverage else ""
    return Message("Add the count at the year's other end, and their mean is used.")
