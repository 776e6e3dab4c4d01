"""Real extremes and planted errors: which rows are set aside, and which estimates stray from their births.

python tools/benchmarks/exceptions.py DATA_FOLDER
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import geofert
from geofert.smoothing.screening import implausible
from geofert.table.columns import latest_year, names_by_age

TRIALS = 40
FEWEST_BIRTHS = 50  # of an area in which an error is planted
# The factors of the births, and of the women.
ERRORS = {"0": (0, 1), "B×10": (10, 1), "B/10": (0.1, 1), "W×10": (1, 10), "W/10": (1, 0.1)}


def tables(data: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    def files(folder: str, *patterns: str) -> list[Path]:
        return sorted(path for pattern in patterns for path in (data / folder).glob(pattern))

    def raw(paths: list[Path], standard: str = "national") -> pd.DataFrame:
        return geofert.read_table(*paths).fertility.indirect_tfr(standard)

    for edition in range(5, 13):
        yield f"Register, edition of {2000 + edition}", raw(files("register", f"{edition:02}0[34]*"))
    for residents in ("ss", "ns"):
        for years in (("1[3-5]",), ("1[89]", "2[0-2]")):
            paths = files("register", *(f"{year}0?{residents}*" for year in years))
            yield f"Register, {paths[0].name[:2]}-{paths[-1].name[:2]} {residents}", raw(paths)
    yield "England and Wales", geofert.read(*files("abroad/england_wales", "*")).fertility.indirect_tfr()
    yield "US, 2019", raw(files("abroad/usa", "us_counties_2019.csv"), "US")
    yield "US, 2007-10", raw(files("abroad/usa", "usa_2007_2010.csv"))
    yield "Colombia", raw(files("abroad/colombia", "*.csv"))
    for name in ("eurostat", "korea"):
        yield name.title(), geofert.read(*files(f"abroad/{name}", "*")).fertility.indirect_tfr()
    yield "Italy", geofert.example().fertility.indirect_tfr("Italy")


def share_found(table: pd.DataFrame, of_births: float, of_women: float) -> float:
    """Of errors planted one at a time."""
    women = [name for name in names_by_age(table, "women") if name != "women_0_4"]
    women += ["exposure", "expected_births"]
    table = pd.DataFrame(table).select_dtypes("number").astype(dict.fromkeys(["births", *women], float))
    candidates = np.flatnonzero((table["births"] >= FEWEST_BIRTHS) & (table["exposure"] > 0))
    found = []
    for place in np.random.default_rng(0).choice(candidates, TRIALS):
        wrong = table.copy()
        wrong.iloc[place, wrong.columns.get_loc("births")] = round(of_births * table["births"].iloc[place])
        wrong.iloc[place, wrong.columns.get_indexer(women)] *= of_women
        found.append(implausible(wrong)[place])
    return float(np.mean(found))


def main(data: Path) -> None:
    for name, table in tables(data):
        for span, rows in {"all years": table, "the last alone": latest_year(table)}.items():
            if span == "all years" or len(rows) < len(table):
                found = {error: share_found(rows, *factors) for error, factors in ERRORS.items()}
                aside = rows.index[implausible(rows)].tolist()
                print(
                    f"{name}, {span}: {rows['tfr_indirect'].count()} rows; set aside {aside}; found {found}"
                )
    usa = data / "abroad/usa"
    counties = geofert.read(usa / "us_counties_2019.csv", boundaries=usa / "counties-10m.json")
    england = geofert.read(*sorted((data / "abroad/england_wales").glob("*")))
    for areas, standard, code in ((counties, "US", "16065"), (england, "national", "E09000001")):
        fit = areas.fertility.indirect_tfr(standard).fertility.smooth()
        strays = (fit["tfr_smoothed"] < fit["tfr_indirect_lo"]) | (
            fit["tfr_smoothed"] > fit["tfr_indirect_hi"]
        )
        print(f"{strays.sum()} estimates lie outside the raw interval.")
        print(fit.loc[[code]].filter(regex="^(name|tfr_indirect|tfr_smoothed.*)$").round(2).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    main(Path(sys.argv[1]))
