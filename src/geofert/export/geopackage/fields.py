"""What QGIS shows of one area: the few columns that come first, their headings and words, and the map tip.

For the rates these are the short table of :mod:`geofert.export.answers`, so that QGIS says what the town
page says. The stored columns keep their names, order and values.
"""

import html
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from geofert.export.answers import FEW_BIRTHS, Answers
from geofert.export.cartography.naming import letters, name_columns
from geofert.export.cartography.themes import Theme
from geofert.export.contents import GROUPS, ZONES, Contents
from geofert.export.words import Words, vocabulary
from geofert.table.results import probability_text

RATES = "fertility"
VERDICTS = ("against_nation", "against_region", "change_verdict")
_RANKS = ("tfr_regional_rank", "tfr_rank")
# What follows the name, as far as a layer has it. A layer's default map is always among them.
_FIRST = {
    RATES: (*VERDICTS, "births", "anchor_tfr", *_RANKS),
    GROUPS: ("tfr", "births"),
    ZONES: ("level", "tfr_pooled_comparable", "tfr_pooled", "births"),
    "change": ("change", "unusual", "tfr_before", "tfr_after"),
    "forecast": ("births", "base_births", "births_change"),
    "projection": ("population", "base_population", "population_change", "births", "children_0_14"),
}
_WHOLE_NUMBERS = ("births", "population", "base_births", "base_population", "children_0_14", *_RANKS)
_CAUTION = "geofert_caution"  # a virtual field, which only the style has
_LIMITS = ("_lo", "_hi")
_NULL = "{2839923C-8B7D-419E-B84B-CA2FE9B80EC7}"  # how a value map spells it
_LETTER, _PADDING = 7, 20  # pixels, of a table's heading
_NARROWEST, _LONGEST_NAME = 9, 30  # letters


@dataclass
class Fields:
    """Those of one layer."""

    contents: Contents
    layer: str
    words: Words

    @cached_property
    def answers(self) -> Answers:
        return Answers([self.contents], self.words)

    @cached_property
    def _known(self) -> pd.DataFrame:
        return self.contents.known(self.layer)

    @cached_property
    def headline(self) -> str | None:
        return self.answers.headline if self.layer == RATES else None

    @cached_property
    def headings(self) -> dict[str, str]:
        """The short table's, by the stored column."""
        if not self.headline:
            return {}
        short = self.answers.short()
        stored = {f"tfr{end}": f"{self.headline}{end}" for end in ("", *_LIMITS)}
        return {stored.get(name, name): text for name, text in zip(short.attrs["names"], short, strict=True)}

    @cached_property
    def leading(self) -> list[str]:
        """The figures and verdicts that matter, without their limits."""
        wanted = [self.headline, *_FIRST.get(self.layer, ()), *self.contents.mapped(self.layer)[:1]]
        found = [name for name in wanted if name and name in self._known and self._known[name].notna().any()]
        needless = {"tfr_pooled"} if "tfr_pooled_comparable" in found else set()  # one TFR is enough
        return [name for name in dict.fromkeys(found) if name not in needless]

    def _limits(self, column: str) -> list[str]:
        limits = [column + end for end in _LIMITS]
        return limits if all(name in self._known for name in limits) else []

    @property
    def _first_limits(self) -> list[str]:
        """Those of the first figure, which follow it and so need not repeat its name."""
        return next(filter(None, map(self._limits, self.leading)), [])

    def short_name(self, column: str) -> str:
        """Empty unless a plainer name than the column's own is safe."""
        key = f"{self.layer}.{column}"
        is_as_counted = (
            self.contents.japan and self.contents.journal.options.get("groups_of") != "tfr_comparable"
        )
        if key not in vocabulary()["short_names"] or (self.layer == GROUPS and is_as_counted):
            return ""
        return self.words.find("short_names", key)

    @property
    def _is_80(self) -> bool:
        return self.words.level == 80 and "interval_level" in self._known

    @cached_property
    def aliases(self) -> dict[str, str]:
        frame, words = self.contents.layers[self.layer], self.words
        aliases = {
            name: self.contents.label(self.layer, name, words)
            for name in frame.columns.drop(frame.geometry.name)
        }
        for name in filter(self.short_name, self.leading):
            aliases[name] = words.heading(self.short_name(name), self.contents.period(self.layer, name))
        keys = ("qgis_lowest_80", "qgis_highest_80") if self._is_80 else ("answer_lowest", "answer_highest")
        aliases |= dict(zip(self._first_limits, map(words, keys), strict=False))
        return aliases | {name: text for name, text in self.headings.items() if name in self.leading}

    def wording(self, column: str) -> dict[str, str]:
        """The words for each stored value, if the column has verdicts."""
        if column in VERDICTS and column in self._known:
            values = (
                ("Risen", "Unclear", "Fallen")
                if column == "change_verdict"
                else ("Above", "Unclear", "Below")
            )
            return {value: self.answers.verdict(column, value) for value in values}
        if column in self._categories:
            shades = self.contents.theme(self.layer, column, self.words).shades
            return {shade.value: shade.label for shade in shades if shade.value}
        return {}

    @cached_property
    def _categories(self) -> set[str]:
        return set(self.contents.mapped(self.layer)) - set(self._known.select_dtypes("number"))

    @cached_property
    def _caution(self) -> str:
        """The short table's caution as an expression, since no column stores it; empty without rates."""
        if not self.headline:
            return ""
        reasons = ['NOT "reliable"'] if self.answers.is_smoothed and "reliable" in self._known else []
        if "births" in self._known:
            reasons.append(f'"births" < {FEW_BIRTHS}')
        if evacuated := list(filter(self.answers.is_evacuated, self._known["code"])):
            reasons.append(f'"code" IN ({", ".join(map(_literal, evacuated))})')
        return f"if({' OR '.join(reasons)}, {_literal(self.words('answer_rough'))}, '')" if reasons else ""

    def _digits(self, column: str) -> int:
        return 0 if column in _WHOLE_NUMBERS else 2 if self._is_of_ordinary_size(column) else 4

    def _is_of_ordinary_size(self, column: str) -> bool:
        """Two decimals would hide a rate per person."""
        return column.startswith(("tfr", "change")) or not self._known[column].abs().max() < 0.1

    @cached_property
    def table(self) -> dict[str, Any]:
        """For the template: the aliases, the columns' order and widths, value maps and decimals."""
        names = name_columns(self._known, self.words.lang)[:1]
        widths = {name: min(max(map(letters, map(str, self._known[name]))), _LONGEST_NAME) for name in names}
        decimals: dict[str, int] = {}
        for column in self.leading:
            shown = [column, *self._limits(column)]
            # The limits of a second figure can wait, but a rank means little without them.
            is_whole = shown[1:] == self._first_limits or column in _RANKS
            for name in shown if is_whole else shown[:1]:
                widths[name] = max(map(letters, [self.aliases[name], *self.wording(name).values()]))
            is_input = (self.layer, column) == (RATES, "births")  # it must stay open to correction
            if pd.api.types.is_float_dtype(self._known[column]) and not is_input:
                decimals |= dict.fromkeys(shown, self._digits(column))
        maps = {name: wording for name in self.aliases if (wording := self.wording(name))}
        virtual = {_CAUTION: self._caution} if self._caution else {}
        widths |= dict.fromkeys(virtual, letters(self.words("answer_rough")))
        return {
            "virtual": virtual,
            "aliases": self.aliases | dict.fromkeys(virtual, self.words("answer_caution")),
            "name": next(iter(names), "name"),
            "widths": {name: _LETTER * max(size, _NARROWEST) + _PADDING for name, size in widths.items()}
            | {name: -1 for name in [*self.aliases, "fid"] if name not in widths},
            "value_maps": {name: wording | {_NULL: self.words("no_data")} for name, wording in maps.items()},
            "decimals": decimals,
        }

    # The map tip is HTML, with expressions between [% and %].

    def tip(self, theme: Theme | None = None) -> str:
        """What QGIS shows under the pointer: the leading columns, or that of a map of details."""
        names = ", ".join(map(_quoted, [*name_columns(self._known, self.words.lang), "code"]))
        name = f"[% replace(coalesce({names}), array('&', '<', '>'), array('&amp;', '&lt;', '&gt;')) %]"
        is_detail = theme is not None and theme.column not in self.leading
        lines = [self._line(column) for column in ([theme.column] if theme and is_detail else self.leading)]
        if self._caution and not is_detail:
            lines[0] += f" [% {self._caution} %]"
        return "<br>".join([f"<b>{self.words.heading(name)}</b>", *lines])

    def _line(self, column: str) -> str:
        value, *limits = (self._shown(name, column) for name in [column, *self._limits(column)])
        if limits:
            value = self.words(
                "qgis_aside", value, self.words("qgis_range_80" if self._is_80 else "qgis_range", *limits)
            )
        return self.words("qgis_line", _plain(self.aliases[column]), value)

    def _shown(self, name: str, column: str) -> str:
        field = _quoted(name)
        if wording := self.wording(column):
            pairs = ", ".join(
                f"{_literal(value)}, {_literal(_plain(text))}" for value, text in wording.items()
            )
            value = f"map_get(map({pairs}), {field})"
        elif column in self._known and ("prob" in column or column.startswith("p_")):
            least, most = (_literal(_plain(probability_text(certain))) for certain in (0, 1))
            value = f"if({field} < 0.001, {least}, if({field} > 0.999, {most}, format_number({field}, 3)))"
        else:
            digits = self._digits(column) if column in self._known else 3
            value = f"format_number(round({field}, {digits}) + 0, {digits})"  # adding 0 takes the sign off -0
        return f"[% coalesce({value}, '–') %]"


def _quoted(column: str) -> str:
    return '"{}"'.format(column.replace('"', '""'))


def _literal(text: str) -> str:
    return "'{}'".format(text.replace("\\", "\\\\").replace("'", "''"))


def _plain(text: str) -> str:
    """Text that is neither HTML nor the start or end of an expression."""
    return html.escape(text, quote=False).replace("[%", "[&#37;").replace("%]", "&#37;]")
