"""Which counts stand for each year's births, and with what weights, so that every year is paired alike."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geofert.messages import Message, journal, listing
from geofert.readers.cells.dates import spans
from geofert.readers.sheets.extracts import Extract, moment, women_columns

DISTANT_YEARS = 1.5
_SAME_DATE = 0.05
_INSIDE_YEAR = 0.45
# The register's counts of March 2013 and January 2014 are 0.75 apart.
_ABOUT_A_YEAR = (0.7, 1.3)
_FARTHEST_CARRY = 0.8
_SHORT_CARRY = 0.3  # from a census of 1 October, which is safe along a trend of five years
_OTHER_YEAR = 0.8  # years from the middle of the births' own


@dataclass(frozen=True)
class Pairing:
    """The counts for one year's births. With a negative weight, the first is carried beyond the two."""

    births: Extract
    shares: tuple[tuple[Extract, float], ...]
    is_fallback: bool = False  # a single count, taken because another year has no better

    @property
    def stocks(self) -> list[Extract]:
        return [stock for stock, _ in self.shares]

    @property
    def offset(self) -> float:
        """Years from the middle of the births' period to the date that the counts stand for."""
        return sum(moment(stock) * share for stock, share in self.shares) - moment(self.births)

    @property
    def is_carried(self) -> bool:
        return any(share < 0 for _, share in self.shares)


def are_alike(pairings: Sequence[Pairing]) -> bool:
    """Whether every year's counts are for the same point of its year."""
    offsets = [pairing.offset for pairing in pairings]
    return max(offsets) - min(offsets) < _SAME_DATE


def nearest(births: Extract, stocks: Sequence[Extract]) -> Pairing:
    """The one count nearest to the middle of the births' year; the later, if two are as near."""
    middle = moment(births)
    stock = min(_candidates(births, stocks), key=lambda one: (abs(moment(one) - middle), -moment(one)))
    return Pairing(births, ((stock, 1.0),))


def pair_years(
    chosen: Sequence[Extract], series: Sequence[Extract], stocks: Sequence[Extract]
) -> list[Pairing]:
    """A pairing for each ``chosen`` year of a ``series`` of births: alike, if the counts allow it."""
    alone = [_alone(births, stocks) for births in series]
    are_single = all(len(pairing.shares) == 1 for pairing in alone)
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
    is_matched = any(abs(moment(stock) - moment(births)) <= DISTANT_YEARS for stock in matching)
    return own or sorted(matching if is_matched else stocks, key=moment)


def _line(births: Extract, first: Extract, second: Extract) -> Pairing:
    share = (moment(births) - moment(first)) / (moment(second) - moment(first))
    return Pairing(births, ((first, 1 - share), (second, share)))


def _between(births: Extract, stocks: Sequence[Extract]) -> Pairing | None:
    """Interpolation between the counts on both sides, if they cover the same people."""
    candidates = _candidates(births, stocks)
    before = [stock for stock in candidates if moment(stock) < moment(births)]
    after = [stock for stock in candidates if moment(stock) > moment(births)]
    if not before or not after or before[-1].coverage != after[0].coverage:
        return None
    return _line(births, before[-1], after[0])


def _span(pairing: Pairing) -> float:
    return abs(moment(pairing.stocks[1]) - moment(pairing.stocks[0]))


def _alone(births: Extract, stocks: Sequence[Extract]) -> Pairing:
    """The pairing of a year that is compared with no other."""
    single = nearest(births, stocks)
    between = _between(births, stocks)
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
    between = _between(births, stocks)
    if between and _span(between) <= _ABOUT_A_YEAR[1]:
        return between
    carried = _carried(single, stocks)
    if carried and _span(carried) <= _ABOUT_A_YEAR[1]:
        return carried
    is_short = abs(single.offset) <= _SHORT_CARRY
    return between or (carried if carried and is_short else single)


def _carried(single: Pairing, stocks: Sequence[Extract]) -> Pairing | None:
    """The nearest count, moved along the line from the next count of the same people."""
    first = single.stocks[0]
    direction = 1 if single.offset > 0 else -1
    beyond = [
        stock
        for stock in _candidates(single.births, stocks)
        if stock.coverage == first.coverage
        and direction * (moment(stock) - moment(first)) >= _ABOUT_A_YEAR[0]
    ]
    if not beyond or abs(single.offset) > _FARTHEST_CARRY:
        return None
    return _line(single.births, first, min(beyond, key=lambda stock: direction * moment(stock)))


def _at(births: Extract, stocks: Sequence[Extract], offset: float) -> Pairing | None:
    for stock in _candidates(births, stocks):
        pairing = Pairing(births, ((stock, 1.0),), is_fallback=True)
        if abs(pairing.offset - offset) < _SAME_DATE:
            return pairing
    return None


def report_series(plan: Sequence[Pairing], what: str) -> None:
    for pairing in plan:
        if pairing.is_carried:
            first, second = pairing.stocks
            journal.note(
                "{what} for the births of {births_year} are carried to mid-year along the line through "
                "the counts of {first_year} and {second_year} ({files}), never below 0, so that every "
                "year is paired alike.",
                what=what.capitalize(),
                births_year=pairing.births.year,
                first_year=first.year,
                second_year=second.year,
                files=_files(pairing),
            )
    if plan[0].is_fallback:
        journal.note(
            "Every year's births are paired with the {what} at the year's {value}, so that the years "
            "compare. Mid-year needs, for each year, two counts of the same people about a year apart.",
            what=what,
            value="end" if plan[0].offset > 0 else "start",
        )
    if not are_alike(plan):
        years: dict[str, list[int | None]] = defaultdict(list)
        for pairing in plan:
            years[_from_mid_year(pairing.offset)].append(pairing.births.year)
        dates = "; ".join(
            Message("{when} in {some}", when=when, some=listing(some)) for when, some in years.items()
        )
        journal.warn(
            "The years are not paired alike: the {what} are counted {dates}. Part of the change between "
            "years comes from this, often 1% for each half year. Add a count for each year.",
            what=what,
            dates=dates,
        )


def report_other_years(plan: Sequence[Pairing], what: str) -> None:
    years: dict[tuple[int | None, str], list[int | None]] = defaultdict(list)
    for pairing in plan:
        stock = pairing.stocks[0]
        if abs(pairing.offset) > _OTHER_YEAR:
            years[int(moment(stock)) if stock.is_paired else stock.year, _files(pairing)].append(
                pairing.births.year
            )
    for (counted, files), of_births in years.items():
        journal.warn(
            "The births are of {spans} but the {what} of {counted} ({files}). "
            "A distant count biases the rates, often by 1-2% a year; add one nearer in time.",
            spans=spans(of_births),
            what=what,
            counted=counted,
            files=files,
        )


def report_marriage_year(pairing: Pairing) -> None:
    stock = pairing.stocks[0]
    is_own = stock.is_paired and stock.year == pairing.births.year
    if abs(moment(stock) - moment(pairing.births)) > 0.75 and not is_own:
        journal.warn(
            "The TFR or marriage data of {source} are of {year}, but go with the births of another year, "
            "whose date the maps carry.",
            source=stock.source,
            year=stock.year,
        )


def report_women(pairing: Pairing, stocks: list[Extract]) -> None:
    births, stock, files = pairing.births, pairing.stocks[0], _files(pairing)
    if len(pairing.shares) == 2 and not pairing.is_carried:
        how = "the mean of" if np.isclose(pairing.shares[0][1], 0.5, atol=0.01) else "interpolated between"
        journal.note(
            "Women for the births of {births_year} are {how} the counts of {stock_year} and {stocks_year} "
            "({files}).",
            births_year=births.year,
            how=how,
            stock_year=stock.year,
            stocks_year=pairing.stocks[1].year,
            files=files,
        )
    elif _is_near_count(pairing) and stock.source != births.source and births.year:
        journal.note(
            Message(
                "Women for the births of {births_year} are the one count of {stock_year} ({files}).",
                births_year=births.year,
                stock_year=stock.year,
                files=files,
            )
            + _way_to_mid_year(pairing, stocks)
        )
    ours, theirs = births.coverage, stock.coverage
    surveys = {ours.survey, theirs.survey} - {None}
    if len({ours.residents, theirs.residents} - {None}) > 1 or (len(surveys) > 1 and "register" in surveys):
        journal.warn(
            "Births and women cover different populations: {source} counts {ours}, and {files} counts "
            "{theirs}. This biases the rates; use files that count the same people.",
            source=births.source,
            ours=ours,
            files=files,
            theirs=theirs,
        )


def _way_to_mid_year(pairing: Pairing, stocks: list[Extract]) -> str:
    """Advice that asks for no file that was given."""
    if pairing.stocks[0].fraction is None:
        return " " + Message(
            "It states no day, and is taken as mid-year; if it is not, give its date with --layout."
        )
    if pairing.is_fallback or abs(pairing.offset) < 0.45:
        return ""
    other_end = moment(pairing.births) - np.sign(pairing.offset) / 2
    for stock in stocks:
        is_other_people = stock.coverage != pairing.stocks[0].coverage
        if abs(moment(stock) - other_end) < 0.3 and women_columns(stock.frame):
            return (
                Message(
                    " {source} is not used with it, because it counts {coverage}.",
                    source=stock.source,
                    coverage=stock.coverage,
                )
                * is_other_people
            )
    return " " + Message("Add the count at the year's other end, and their mean is used.")


def _from_mid_year(offset: float) -> str:
    months = round(12 * offset)
    return (
        f"{abs(months)} months {'after' if months > 0 else 'before'} mid-year"
        if months
        else Message("at mid-year")
    )


def _is_near_count(pairing: Pairing) -> bool:
    return len(pairing.shares) == 1 and abs(pairing.offset) <= _OTHER_YEAR


def _files(pairing: Pairing) -> str:
    return " and ".join(dict.fromkeys(stock.source for stock in pairing.stocks))
