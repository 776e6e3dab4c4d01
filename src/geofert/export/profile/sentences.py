"""All that a page says: the four answers, the details under them, and the small print."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from geofert._version import __version__
from geofert.export.answers import FEW_BIRTHS, PUBLISHED, floats_of, rough_text
from geofert.export.contents import Contents, areas_of
from geofert.export.profile.area import Area, Estimate, capitalised, shortened
from geofert.export.profile.marriage import Marriage, marriage_of
from geofert.export.words import Words
from geofert.japan.boundaries import CREDIT
from geofert.messages import Message, Topic, as_message

# Warnings of things that the page does not show, or says in its own words.
_BESIDE_THE_POINT = {Topic.MAP, Topic.MISSING_RATES, Topic.DECOMPOSITION, Topic.PATTERN}
_LONGEST_LABEL = 30  # letters of a name in a table or beside a verdict


class Answer(NamedTuple):
    """A question, its answer at a glance, and its answer in sentences."""

    question: str
    figures: list[str]
    text: str


class Table(NamedTuple):
    """The ``headings`` may be empty. The row numbered ``ours`` has the page's own TFR."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    note: str
    ours: int | None = None


class PageText(NamedTuple):
    """A page without its pictures. Whatever the files cannot fill is absent or empty.

    ``answers`` are by ``rate``, ``compared``, ``changing`` and ``births``; ``tables`` by ``published`` and
    ``gap``; and the ``captions`` of charts by ``births``, ``children``, ``population`` and ``marriage``.
    """

    title: str
    subtitle: str
    answers: dict[str, Answer]
    caution: str
    tables: dict[str, Table]
    captions: dict[str, str]
    marriage: Marriage | None
    notes: str
    credit: str
    sources: str


def page_text(area: Area) -> PageText:
    """What the area's page says. The layout adds only the headings and labels of its pictures."""
    said, marriage = area.answers.sentences(area.code), marriage_of(area)
    tables = {"published": _published(area), "gap": _gap(area)}
    captions = {
        "births": _of_births(area),
        "children": _of_projection(area, "children_0_14"),
        "population": _of_projection(area, "population") if len(area.projections) > 1 else None,
        "marriage": _of_marriage(area, marriage) if marriage else None,
    }
    return PageText(
        title=area.name,
        subtitle=" | ".join(filter(None, _subtitle(area))),
        answers=four_answers(area),
        caution=_together(area, said.get("caution", ""), _query(area)),
        tables={key: table for key, table in tables.items() if table},
        captions={key: text for key, text in captions.items() if text is not None},
        marriage=marriage,
        notes=_together(area, *_basis(area), *_basis_of_future(area)),
        credit=area.results.main.map_choices["credit"] or "",
        sources=sources(area, is_mapped=True),
    )


def _together(area: Area, *sentences: str) -> str:
    return area.words("answer_space").join(filter(None, sentences))


def _subtitle(area: Area) -> Iterator[str]:
    words, row = area.words, area.row
    yield words.heading(words("profile_title"), area.answers.year)
    yield shortened(area.region_name, _LONGEST_LABEL)
    yield f"{words.column('code')} {area.code}"
    if pd.notna(row.get("births")):
        yield words("profile_stand_in" if area.answers.has_stand_in else "profile_births", row["births"])
    if pd.notna(row.get("population")):
        yield words("profile_population", row["population"])
        # A mayor knows the population with foreign residents, and would take this one for a mistake.
        if "Japanese residents" in str(area.results.shapes.get("source_of_women", {}).get(area.code)):
            yield words("profile_japanese_only")


# The four answers


def four_answers(area: Area) -> dict[str, Answer]:
    """Those that the files can give."""
    return dict(_answers(area, area.answers.sentences(area.code)))


def _answers(area: Area, said: dict[str, str]) -> Iterator[tuple[str, Answer]]:
    words, answers, row = area.words, area.answers, area.row
    if "rate" in said:
        figures = [f"{row['tfr']:.2f}"] if pd.notna(row.get("tfr")) else []
        text = _together(area, said["rate"], answers.meaning())
        yield "rate", Answer(words("profile_ask_rate"), figures, text)
    if "compared" in said:
        sides = {"against_nation": answers.nation_name, "against_region": area.region_name}
        figures = [
            words("profile_against", shortened(name, _LONGEST_LABEL), answers.verdict(column, row[column]))
            for column, name in sides.items()
            if pd.notna(row[column])
        ]
        yield "compared", Answer(words("profile_ask_compared"), figures, said["compared"])
    if "changing" in said or "unusual" in said:
        verdict = answers.verdict("change_verdict", row.get("change_verdict"))
        text = _together(area, said.get("changing", ""), said.get("unusual", ""))
        yield "changing", Answer(words("profile_ask_changing"), [verdict] if verdict else [], text)
    if expected := answers.expected_births(area.code):
        layer, future = expected
        is_scenario = layer == "projection" and area.results.projections[0].scenario is not None
        key = "profile_about_scenario" if is_scenario else f"profile_about_{layer}"
        figure = words(key, births=rough_text(future["births"]), year=future["year"])
        yield "births", Answer(words("profile_ask_births"), [figure], said["births"])


def _query(area: Area) -> str:
    """A warning's own words are for whoever ran the analysis. The reader is told only that there was one."""
    file = area.results.main
    is_named = any(area.code in areas_named(message, file) for message in bearing_warnings(file))
    has_rate = pd.notna(area.row.get("tfr"))
    return area.words("profile_queried") if is_named and has_rate and not area.is_evacuated else ""


def bearing_warnings(file: Contents) -> list[Message]:
    """Those about what a page shows."""
    return [one for one in map(as_message, file.journal.warnings) if not one.topics() & _BESIDE_THE_POINT]


def areas_named(message: Message, file: Contents) -> set[str]:
    """A code under five digits counts only beside its name, as it might be a year or an age."""
    areas = areas_of(file)
    text = " ".join(message.names())
    codes = {code for code in re.findall(r"[\w-]+", text) if code in areas.index}
    short = {code for code in codes if re.fullmatch(r"\d{1,4}", code)}
    return {code for code in codes if code not in short or f"{code} {areas.loc[code, 'name']}" in text}


# Details


def _rate_text(value: float) -> str:
    return "–" if math.isnan(value) else f"{value:.2f}"


def _published(area: Area) -> Table | None:
    words, figures = area.words, area.answers.published(area.code)
    if not figures:
        return None
    year = words("answer_year", area.answers.year) if area.answers.year else ""
    ours = words("profile_ours_in", year) if year else words("profile_ours")
    names = [shortened(one.name, _LONGEST_LABEL) for one in figures]
    rows = [
        [name, _rate_text(one.ours), _rate_text(one.value), one.period or "–"]
        for name, one in zip(names, figures, strict=True)
    ]
    cited = [words("profile_cited", name, one.source) for name, one in zip(names, figures, strict=True)]
    headings = ["", ours, words("profile_published"), words("profile_period")]
    note = words("profile_sources_of", words("profile_semicolon").join(cited))
    return Table(words("profile_head_published"), headings, rows, note)


def _gap(area: Area) -> Table | None:
    words, steps = area.words, area.answers.gap(area.code)
    if len(steps) < 2 or pd.isna(area.row["tfr"]):
        return None
    own = next((one for one in area.answers.published(area.code) if one.kind == "area"), None)
    rows = [[label, _rate_text(value)] for label, value in steps]
    note = words("profile_gap_note") if own else ""
    return Table(words("profile_head_gap"), [], rows, note, len(rows) - (2 if own else 1))


def counted_births(area: Area) -> list[Estimate]:
    """The bars of the chart of births. Children who stand in for births do not go beside a forecast."""
    if area.forecast and area.answers.has_stand_in:
        return []
    return [one for one in area.series("births") if one.year]


def is_by_five_years(area: Area) -> bool:
    """Whether the chart of births is a projection's."""
    return not area.forecast and bool(area.projected_births)


def _of_births(area: Area) -> str | None:
    words = area.words
    if is_by_five_years(area):
        band = words("profile_band") if area.projected_births[-1].has_interval else ""
        is_scenario = area.projections[0].scenario is not None
        return _together(area, words("profile_by_five"), band, words("profile_supposed") * is_scenario)
    if area.forecast:
        return _together(area, words("profile_bars") * bool(counted_births(area)), words("profile_band"))
    return "" if len(counted_births(area)) > 1 else None


def _of_projection(area: Area, name: str) -> str | None:
    """Of the first projection. With several, the chart's key gives where each of them ends."""
    words, projected = area.words, area.projected(name)
    if not projected:
        return None
    scenario, (first, *_, last) = next(iter(projected.items()))
    base = {"base": first.value, "base_year": first.year}
    if len(projected) > 1 or scenario is not None:
        band = words("profile_band_of_trends") if last.has_interval else ""
        return _together(area, words("profile_base", **base), band, words("profile_supposed"))
    text = words("profile_projected", **base, year=last.year, count=rough_text(last.value))
    return _together(area, text, words("profile_band") if last.has_interval else "")


def scenario_name(scenario: str | None, words: Words) -> str:
    """In a few words. A file stores what its scenario supposes as an English sentence."""
    if scenario is None:
        return words("profile_baseline")
    target = re.search(r"TFR reaches (?P<tfr>\S+) by (?P<year>\d+)", scenario)
    parts = [words("profile_target", **target.groupdict())] if target else []
    parts += [words("profile_no_migration")] if "nobody moves" in scenario else []
    return capitalised(words("profile_comma").join(parts) or scenario)


def scenario_key(area: Area, scenario: str | None, last: Estimate) -> str:
    """A line of a chart's key: what is supposed, and where it ends."""
    name = scenario_name(scenario, area.words)
    return area.words("profile_ends_at", name=name, count=rough_text(last.value), year=last.year)


def _of_marriage(area: Area, marriage: Marriage) -> str:
    words = area.words
    when = words("profile_married_in", marriage.year) if marriage.year else ""
    own, others = marriage.own.mean(), marriage.others.mean()
    if marriage.others.empty:
        return words("profile_married_alone", *marriage.ages, when=when, own=own)
    text = words(
        "profile_married", *marriage.ages, when=when, own=own, others=others, name=marriage.others_name
    )
    size = abs(marriage.effect - 1)
    if area.row.get("births", math.nan) < FEW_BIRTHS:
        return _together(area, text, words("profile_married_rough"))
    if not size >= 0.005 or f"{own:.0%}" == f"{others:.0%}":  # no difference that the page prints
        return text
    return _together(
        area, text, words(f"profile_marriage_{'raises' if marriage.effect > 1 else 'lowers'}", size)
    )


# The small print


def _basis(area: Area) -> Iterator[str]:
    """What the rate is, and what it is not."""
    words, answers, rows = area.words, area.answers, area.rows("fertility")
    if pd.isna(area.row.get("tfr")):
        return
    kind = answers.headline if answers.is_smoothed or answers.headline == "tfr" else "raw"
    yield words(f"profile_basis_{kind}")
    is_on_official = answers.headline == "tfr_comparable" or "basis" in rows
    if not is_on_official and any("register" in str(source) for source in rows.get("source_of_women", [])):
        yield words("profile_basis_register")
    if area.row["tfr_lo"] < area.row["tfr_hi"]:
        yield words("profile_basis_range")
    if pd.notna(area.row["nation_tfr"]) and answers.nation_kind != PUBLISHED:
        yield words("profile_basis_pooled")
    elif pd.notna(area.row["region_tfr"]):
        yield words("profile_basis_pooled_region", area.region_name)
    if answers.has_stand_in:
        yield words("profile_basis_stand_in")
    of_births = floats_of(rows, "date_of_births")
    if (abs(of_births % 1 - 0.5) > 0.1).any():
        yield words("profile_not_calendar")
    if (abs(of_births - floats_of(rows, "date_of_women")) > 1).any():
        yield words("profile_dates_apart")


def _basis_of_future(area: Area) -> Iterator[str]:
    words, answers = area.words, area.answers
    inputs = set(area.results.main.journal.checksums.values())
    has_other_tables = False
    for layer, is_shown in {"forecast": area.forecast, "projection": area.projections}.items():
        file = answers.file_with(layer)
        if file is None or not is_shown:
            continue
        settings = file.journal.options.get(layer, {})
        if any(settings.get(path) for path in ("national_tfr", "national_births", "controlled")):
            yield words(f"profile_given_path_{layer}")
        elif "scenario" not in file.journal.options:
            yield words(f"profile_basis_{layer}")
        its_inputs = set(file.journal.checksums.values())
        has_other_tables |= bool(inputs and its_inputs and inputs.isdisjoint(its_inputs))
    if has_other_tables and answers.headline:
        yield words("profile_other_tables")
    if any("upheaval" in str(rule) for one in area.projections for rule in one.rows.get("adjusted", [])):
        yield words("profile_upheaval")


def sources(area: Area, *, is_mapped: bool) -> str:
    """The files' credits, each once, and that of the land drawn around the areas."""
    results, words = area.results, area.words
    due = [text for file in results.files for text in file.journal.credits]
    if is_mapped and results.land.has_plain_land:
        due.append(CREDIT)
    credits = dict.fromkeys(map(words.translated, dict.fromkeys(due)))
    return words("profile_sources", words("profile_semicolon").join(credits), version=__version__).strip()
