"""What a profile says: the findings, no more than their intervals allow, and then the small print.

The small print is the basis of the figures, the warnings that bear on the area, and the credits.
"""

import math
import re
from collections.abc import Iterator, Sequence

from geofert.export.contents import Contents
from geofert.export.profile.area import Area, Benchmark, Estimate, estimates, floats_of, shortened
from geofert.messages import Message, Topic, as_message

_FEW_BIRTHS = 30  # a year; chance alone then moves the count by over a third
# Warnings of things that the page does not show, or says in its own words.
_BESIDE_THE_POINT = {Topic.MAP, Topic.MISSING_RATES, Topic.DECOMPOSITION, Topic.PATTERN}
_MOSTLY = (
    0.5  # of an area's change: if the whole country's accounts for more, it is not called the area's own
)
_LONGEST_WARNING = 400


def count_text(value: float) -> str:
    return f"{value:,.0f}"


def rough_text(value: float) -> str:
    """A future count, without digits that its error makes meaningless."""
    digits = 2 if value < 1000 else 3
    return count_text(float(f"{value:.{digits}g}"))


def verdict_on(one: Estimate, other: Estimate) -> str | None:
    """Whether ``one`` is above or below ``other``, or that is unclear; None without intervals.

    The errors are taken as independent, so the margin of the gap is √(m₁² + m₂²), where each m is the
    distance from an estimate to its limit on the other's side.
    """
    if not one.has_interval or math.isnan(other.lo):
        return None
    gap = one.value - other.value
    if gap > 0:
        margin = math.hypot(one.value - one.lo, other.hi - other.value)
    else:
        margin = math.hypot(one.hi - one.value, other.value - other.lo)
    # A reader who sees the other rate at the printed limit must not be told that it is clearly outside.
    is_outside = not round(one.lo, 2) <= round(other.value, 2) <= round(one.hi, 2)
    if abs(gap) <= margin or not is_outside:
        return "unclear"
    return "above" if gap > 0 else "below"


def has_few_births(area: Area) -> bool:
    return area.latest("births") < _FEW_BIRTHS


def findings(area: Area, benchmarks: Sequence[Benchmark]) -> Iterator[str]:
    """The sentences that lead the page."""
    words, rate = area.words, area.rate
    if area.is_evacuated:
        yield words("profile_evacuated")
    if area.headline is None:
        return
    if rate is None:
        yield words("profile_no_rate")
        return
    key = "profile_rate_between" if rate.has_interval else "profile_rate_alone"
    yield words(key, **rate._asdict())
    yield from _of_differences(area, rate, benchmarks)
    yield from _of_change(area, rate, benchmarks)
    yield from _of_small_numbers(area)


def _of_differences(area: Area, rate: Estimate, benchmarks: Sequence[Benchmark]) -> Iterator[str]:
    words = area.words
    by_verdict: dict[str, list[str]] = {}
    for benchmark in benchmarks:
        verdict = verdict_on(rate, benchmark.rate)
        named = words("profile_of", benchmark.name, benchmark.rate.value)
        if verdict:
            by_verdict.setdefault(verdict, []).append(named)
    for verdict, names in by_verdict.items():
        joint = words("profile_or" if verdict == "unclear" else "profile_and")
        yield words(f"profile_{verdict}", joint.join(names))


def _of_change(area: Area, last: Estimate, benchmarks: Sequence[Benchmark]) -> Iterator[str]:
    first = area.series[0]
    if first.year == last.year:
        return
    figures: dict[str, object] = {"year": first.year, "first": first.value, "last": last.value}
    rows = area.rows("fertility")
    is_bridged = "break_factor" in rows and area.headline == "tfr_comparable"
    if (rows.filter(["source_of_births", "source_of_women"]).nunique() > 1).any() and not is_bridged:
        verdict = "broken"
    elif area.is_smoothed and has_few_births(area):
        verdict = "borrowed"
    else:
        verdict = _verdict_on_change(area, first, last) or "untested"
    whole = next((one for one in benchmarks if one.kind != "region"), None)
    of_whole = {one.year: one.value for one in whole.series} if whole else {}
    if whole and verdict in ("above", "below") and {first.year, last.year} <= set(of_whole):
        shared = first.value * (of_whole[last.year] / of_whole[first.year] - 1)
        if shared / (last.value - first.value) > _MOSTLY:
            verdict = "shared"
            figures |= {"whole": whole.name, "before": of_whole[first.year], "after": of_whole[last.year]}
    yield area.words(f"profile_change_{verdict}", **figures)


def _verdict_on_change(area: Area, first: Estimate, last: Estimate) -> str | None:
    """By the model's own interval for the change where there is one, as it knows the years to be related."""
    changes = estimates(area.rows("fertility"), "tfr_change")
    is_modelled = area.is_smoothed and bool(changes)
    if not is_modelled or area.latest("tfr_change_since") != first.year or changes[-1].year != last.year:
        return verdict_on(last, first)
    change = changes[-1]
    # A change that is judged as counted must also hold on the basis that the page shows.
    shown = round(last.value, 2) - round(first.value, 2)
    if change.lo > 0 and shown > change.value - change.lo:
        return "above"
    if change.hi < 0 and shown < change.value - change.hi:
        return "below"
    return "unclear"


def _of_small_numbers(area: Area) -> Iterator[str]:
    if has_few_births(area):
        key = "profile_few_smoothed" if area.is_smoothed else "profile_few_raw"
        yield area.words(key, count_text(area.latest("births")))
    elif area.latest("reliable") == 0:
        yield area.words("profile_unreliable")


def of_marriage(area: Area) -> str | None:
    """None if the area has no decomposition."""
    words, rows = area.words, area.rows("decomposition")
    effects = {name: estimates(rows, name) for name in ("marriage", "marital")}
    baseline = floats_of(rows, "baseline").dropna()
    if not all(effects.values()) or baseline.empty:
        return None
    parts = {}
    for name, (effect, *_) in effects.items():
        change = {key: _percent(getattr(effect, key)) for key in ("value", "lo", "hi")}
        if not effect.has_interval:
            parts[name] = change["value"]
        elif round(effect.lo, 2) <= 1 <= round(effect.hi, 2):
            parts[name] = words("profile_effect_unclear", **change)
        else:
            parts[name] = words("profile_effect", **change)
    caution = [words("profile_effects_rough")] if has_few_births(area) else []
    dots = [words("profile_dots")] if len(area.everyone("decomposition")) > 1 else []
    return words("profile_space").join([words("profile_effects", **parts), *caution, *dots])


def _percent(ratio: float) -> str:
    percent = 0 if math.isnan(ratio) else round(100 * (ratio - 1))
    return f"{percent:+d}%".replace("-", "−") if percent else "0%"


def _expected(area: Area, layer: str, name: str, estimate: Estimate) -> dict[str, object]:
    """The holes of a sentence on a future count: the ``year``, the count as ``name``, and its ``range``."""
    interval = ""
    if estimate.has_interval:
        limits = rough_text(estimate.lo), rough_text(estimate.hi)
        interval = area.words("profile_range", *limits, level=area.level(layer))
    return {"year": estimate.year, name: rough_text(estimate.value), "range": interval}


def of_births(area: Area) -> str | None:
    """From the forecast or, without one, from the projection."""
    forecast = estimates(area.rows("forecast"), "births")
    if forecast:
        row = area.rows("forecast").iloc[-1]
        base = {"base": count_text(row["base_births"]), "base_year": int(row["births_change_since"])}
        return area.words("profile_forecast", **_expected(area, "forecast", "births", forecast[-1]), **base)
    projected = projected_births(area)
    if not projected:
        return None
    return area.words("profile_projected_births", **_expected(area, "projection", "births", projected[-1]))


def projected_births(area: Area) -> list[Estimate]:
    """Those of the five years up to each projected year. A last period that is shorter is left out."""
    base_year = floats_of(area.rows("projection"), "year").min()
    later = [one for one in area.projected("births") if one.year != base_year]
    return [one for one in later if one.year and (one.year - base_year) % 5 == 0]


def of_children(area: Area) -> str | None:
    """None if the area has no projection."""
    children = area.projected("children_0_14")
    file = area.file_with("projection")
    if len(children) < 2 or file is None:
        return None
    key = "profile_children_scenario" if "scenario" in file.journal.options else "profile_children"
    base = {"base": count_text(children[0].value), "base_year": children[0].year}
    return area.words(key, **_expected(area, "projection", "children", children[-1]), **base)


def basis(area: Area, benchmarks: Sequence[Benchmark]) -> Iterator[str]:
    """What the figures are, and what they are not."""
    words = area.words
    if area.headline:
        yield words("profile_meaning")
        kind = area.headline if area.is_smoothed or area.headline == "tfr" else "raw"
        yield words(f"profile_basis_{kind}")
    is_on_official = area.headline == "tfr_comparable" or "basis" in area.main.known("fertility")
    sources = area.rows("fertility").filter(["source_of_women"]).astype(str).to_numpy().ravel()
    if area.headline and not is_on_official and any("register" in source for source in sources):
        yield words("profile_basis_register")
    if any(benchmark.kind != "published" for benchmark in benchmarks):
        yield words("profile_basis_pooled")
    if (abs(floats_of(area.rows("fertility"), "date_of_births") % 1 - 0.5) > 0.1).any():
        yield words("profile_not_calendar")
    if of_marriage(area):
        yield _of_decomposition(area)
    yield from _of_future(area)


def _of_decomposition(area: Area) -> str:
    row = area.rows("decomposition").iloc[-1]
    text = area.words("profile_basis_marriage", baseline=row["baseline"], tfr=row["tfr"])
    file = area.file_with("decomposition")
    if file and file.judges_as_counted:
        return text + area.words("profile_space") + area.words("profile_basis_marriage_counted")
    return text


def _of_future(area: Area) -> Iterator[str]:
    words = area.words
    inputs = set(area.main.journal.checksums.values())
    for layer in ("forecast", "projection"):
        file = area.file_with(layer)
        if file is None or area.rows(layer).empty or (layer == "projection" and area.is_evacuated):
            continue
        options = file.journal.options
        settings = options.get(layer, {})
        if layer == "projection" and "scenario" in options:
            yield words("profile_scenario", options["scenario"])
        elif any(settings.get(path) for path in ("national_tfr", "national_births", "controlled")):
            yield words(f"profile_given_path_{layer}")
        else:
            yield words(f"profile_basis_{layer}")
        its_inputs = set(file.journal.checksums.values())
        if area.headline and inputs and its_inputs and inputs.isdisjoint(its_inputs):
            yield words("profile_other_tables")
    rules = area.rows("projection").get("adjusted", [])
    if not area.is_evacuated and any("upheaval" in str(rule) for rule in rules):
        yield words("profile_upheaval")


def warnings(area: Area) -> list[str]:
    """Those that name this area, and then those that may hold for it."""
    own, general = [], []
    for file in area.files:
        for message in map(as_message, file.journal.warnings):
            topics = message.topics()
            if topics & _BESIDE_THE_POINT:
                continue
            named = _areas_named(message, file)
            if area.code in named:
                own.append(message)
            elif not named or Topic.CUT_LIST in topics:
                general.append(message)
    return [shortened(area.words.translated(text), _LONGEST_WARNING) for text in dict.fromkeys(own + general)]


def _areas_named(message: Message, file: Contents) -> set[str]:
    """A code under five digits counts only beside its name, as it might be a year or an age."""
    areas = next(iter(file.layers.values()))
    text = " ".join(message.names())
    codes = areas.index.intersection(re.findall(r"[\w-]+", text))
    short = {code for code in codes if re.fullmatch(r"\d{1,4}", code)}
    return {code for code in codes if code not in short or f"{code} {areas.loc[code, 'name']}" in text}


def credits(area: Area, benchmarks: Sequence[Benchmark]) -> list[str]:
    """Of the files and of the benchmarks, each once."""
    due = [text for file in area.files for text in file.journal.credits]
    due += [text for benchmark in benchmarks for text in benchmark.credits]
    return [area.words.translated(text) for text in dict.fromkeys(due)]
