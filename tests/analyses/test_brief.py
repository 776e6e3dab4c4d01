"""The summary that fits one screen."""

import pickle
import textwrap

import pytest

from geofert.analyses.brief import Brief, height
from geofert.messages import Journal, Message
from geofert.simulation import grid, simulate


def test_the_headline_leads_and_the_full_text_has_the_rest():
    towns = simulate(grid(36)).fertility.indirect_tfr("japan").fertility.smooth()
    brief = towns.fertility.summary()
    lines = brief.splitlines()
    assert lines[0].startswith("Smoothed TFR") and lines[1] == "All counts are simulated."
    assert "summary(full=True)" in lines[-1] and repr(brief) == brief
    assert sorted(lines[:-1]) == sorted(towns.fertility.summary(full=True).splitlines())
    assert "平滑化" in pickle.loads(pickle.dumps(brief)).translated("ja")


@pytest.mark.parametrize("lang", ["en", "ja"])
@pytest.mark.parametrize(("steps", "warned"), [(0, 0), (3, 2), (12, 9), (40, 3), (40, 40), (1, 40)])
def test_any_journal_fits_and_no_warning_goes_uncounted(steps, warned, lang):
    long = Message("{sentence}.", sentence="Births of 12,345 in 千代田区 " * 30 + "x" * 300)
    summaries = {f"step{number}": f"Found {long}" for number in range(steps)}
    found = Journal(
        notes=[long] * 50,
        warnings=[long] * warned,
        summaries=summaries | {"a_tables": "row\n" * 30, "headline": "The headline."},
    )
    text = Brief.of(found).translated(lang)
    lines = text.splitlines()
    assert max(height(text), sum(len(textwrap.wrap(line, 100)) for line in lines)) <= 24
    assert lines[0] == "The headline." and "full=True" in lines[-1]
    shown = sum(line.startswith(("Warning", "警告")) for line in lines)
    assert shown >= min(warned, 6)
    assert shown == warned or any(f"{kind}{warned - shown}" in lines[-1] for kind in ("warnings (", "警告"))
    assert not any(line.endswith(("12 …", "12,3 …", "Birt …")) for line in lines)
