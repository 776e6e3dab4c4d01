"""The small print of a profile: the basis, the warnings that bear on the area, and the credits."""

import re
from collections.abc import Iterator, Sequence

from geofert.export.contents import Contents
from geofert.export.profile.area import Area, floats_of, shortened
from geofert.export.profile.benchmarks import Benchmark
from geofert.export.profile.sentences import of_marriage

# Warnings of things that the page does not show, or says in its own words.
_BESIDE_THE_POINT = (
    *("has no CRS", "no boundary matches", "have no shape", "are in no table", "areas are left out"),
    *("count no women within a year", "and so is the TFR", "and so no TFR", "evacuated Fukushima"),
    *("are not credible", "Left out of the decomposition", "inflates ρ"),
    *("Moran's I", "autocorrelated by construction", "takes the noise of small areas"),
)
_CUT_LIST = re.compile(r" and [\d,]+ more")
_LONGEST_WARNING = 400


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
    if file and file.has_two_bases:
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
        for text in file.journal.warnings:
            if any(mark in text for mark in _BESIDE_THE_POINT):
                continue
            named = _areas_named(text, file)
            if area.code in named:
                own.append(text)
            elif not named or _CUT_LIST.search(text):
                general.append(text)
    return [shortened(area.words.warning(text), _LONGEST_WARNING) for text in dict.fromkeys(own + general)]


def _areas_named(text: str, file: Contents) -> set[str]:
    """A code under five digits counts only beside its name, as it might be a year or an age."""
    areas = next(iter(file.layers.values()))
    codes = areas.index.intersection(re.findall(r"[\w-]+", text))
    return {
        code
        for code in codes
        if not re.fullmatch(r"\d{1,4}", code) or f"{code} {areas.loc[code, 'name']}" in text
    }


def credits(area: Area, benchmarks: Sequence[Benchmark]) -> list[str]:
    """Of the files and of the benchmarks, each once."""
    due = [text for file in area.files for text in file.journal.credits]
    due += [text for benchmark in benchmarks for text in benchmark.credits]
    return [area.words.credit(text) for text in dict.fromkeys(due)]
