"""Does the decomposition of change find a known truth, and agree with the headline?

    python tools/benchmarks/decomposition_change.py DATA_FOLDER [SEEDS]

The exposures are the register's of 2014 and 2020, and the later marriage is the census's of 2020. No earlier
census of marriage is at hand, so the earlier marriage is always simulated. So are the births, but for the
comparison with the headline.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import geofert
from geofert.decomposition.change import decompose_change
from geofert.decomposition.effects import Network, Slopes, split_effects
from geofert.decomposition.loglinear import MARRIAGE_AGES
from geofert.decomposition.variables import proportion_married
from geofert.simulation.areas import surface
from geofert.spatial import neighbours
from geofert.spatial.links import links_among
from geofert.table.columns import clip_to_spread

EDITIONS = ("1503ssjin.xls", "1504ssnen.xls", "2103ssjin.xlsx", "2104ssnen.xlsx")
BEFORE, AFTER = 2014, 2020
BETA, LASTING_SD, CHANGE_SD = 1.0, 0.06, 0.03
COMMON_CHANGE = -0.03  # in ln marital fertility
# θ and ρ of the lasting differences, and the ρ of the changes in marital fertility.
TRUTHS = {
    "No spillover": (0, 0, 0),
    "Lag, ρ = 0.6": (0, 0.6, 0.6),
    "Error, ρ = 0.85; changes 0.5": (-0.85, 0.85, 0.5),
}


def change_in_marriage(areas: pd.DataFrame, random: np.random.Generator) -> np.ndarray:
    """A fall of 6%, with a smooth surface and local noise around it."""
    return -0.06 + 0.03 * surface(areas, random) + random.normal(0, 0.03, len(areas))


def trial(years: list[pd.DataFrame], graph: object, truth: tuple[float, ...], seed: int) -> dict[str, float]:
    theta, rho, rho_of_change = truth
    random = np.random.default_rng(seed)
    before, after = years
    network, slopes, none = Network(links_among(graph, after.index)), Slopes(BETA, theta), Slopes(0, 0)
    share = clip_to_spread(proportion_married(after, MARRIAGE_AGES)[0], 3).to_numpy()
    x, delta_x = np.log(share / share.mean()), change_in_marriage(after, random)

    lasting, passing = random.normal(0, [LASTING_SD, CHANGE_SD], (len(x), 2)).T[..., None]
    y = network.spread(rho, (BETA * x + theta * network.weights @ x)[:, None] + lasting)
    of_marriage = split_effects(0 * y, delta_x, network, rho, slopes, none)
    true = {name: of_marriage[name] for name in ("marriage_own", "marriage_neighbours")}
    marriage, marital = sum(true.values()), COMMON_CHANGE + network.spread(rho_of_change, passing)
    d = marriage + marital
    births = [
        random.poisson(rows["exposure"] * 1.3 * np.exp(log_tfr[:, 0]))
        for rows, log_tfr in ((before, y - marriage - marital / 2), (after, y + marital / 2))
    ]
    common = np.average(marital[:, 0], weights=sum(births))
    of_marital = split_effects(marital - common, delta_x, network, rho_of_change, none, none)
    true |= {name: of_marital[name] for name in ("marital_own", "marital_neighbours")}
    true |= {"marital_common": common + 0 * d, "marriage": marriage, "marital": marital, "tfr": d}

    result = decompose_change(
        before.assign(births=births[0], proportion_married=share / np.exp(delta_x)),
        after.assign(births=births[1], proportion_married=share),
        graph,
    )
    frame, terms = result.frame, result.statistics.set_index("term")["estimate"]
    found = {name: terms[name] for name in ("beta", "rho_of_change")}
    found["bias in marriage"] = np.mean(np.log(frame["marriage_ratio"]) - marriage[:, 0])
    for name, values in true.items():
        ratio = pd.Series(np.exp(values[:, 0]), frame.index)
        found[name] = ratio.between(frame[f"{name}_ratio_lo"] - 1e-9, frame[f"{name}_ratio_hi"] + 1e-9).mean()
    return found


def against_headline(towns: pd.DataFrame) -> None:
    """On the real births, with an earlier marriage that is simulated and so has nothing to do with them."""
    is_before = (towns["year"] == BEFORE).to_numpy()
    factor = np.exp(-change_in_marriage(towns[is_before], np.random.default_rng(0)))
    towns = towns.copy()
    for age in MARRIAGE_AGES:
        earlier = towns.loc[is_before, f"married_{age}"] * factor
        towns.loc[is_before, f"married_{age}"] = earlier.clip(upper=towns.loc[is_before, f"women_{age}"])
    towns = towns.fertility.indirect_tfr().fertility.smooth().fertility.decompose()
    started = time.process_time()
    towns.fertility.decompose_change()
    print(f"All of Japan in {time.process_time() - started:.1f} s")

    before, after = towns[is_before], towns[~is_before]
    pairs = {
        "tfr_ratio": after["tfr_comparable"] / before["tfr_comparable"],
        "tfr_explained": after["tfr_comparable"],
    }
    for name, headline in pairs.items():
        gap = np.log(after[name] / headline).dropna()
        print(
            f"{name} against the headline: mean gap {gap.mean():.3f}, absolute {gap.abs().mean():.3f}, "
            f"largest {gap.abs().max():.3f}, correlation {after[name].corr(headline):.2f}"
        )
    rows = after.dropna(subset="tfr_ratio")
    is_inside = pairs["tfr_ratio"][rows.index].between(rows["tfr_ratio_lo"], rows["tfr_ratio_hi"])
    print(f"The headline's ratio is inside the interval in {is_inside.mean():.1%} of {len(rows):,} areas")


def main(folder: Path, seeds: int) -> None:
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    files = [folder / "register" / name for name in EDITIONS]
    towns = geofert.read(*files, folder / "tables/marital_2020.csv")
    against_headline(towns)
    towns = towns.fertility.indirect_tfr()
    before, after = (towns[towns["year"] == year] for year in (BEFORE, AFTER))
    is_usable = (proportion_married(after, MARRIAGE_AGES)[0] > 0) & (before["exposure"] > 0)
    years = [before[is_usable], after[is_usable]]
    graph = neighbours(years[1]).graph
    for name, truth in TRUTHS.items():
        trials = pd.DataFrame([trial(years, graph, truth, seed) for seed in range(seeds)])
        print(
            f"\nSimulated on {is_usable.sum():,} areas. {name}", trials.mean().round(3).to_string(), sep="\n"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 20)
