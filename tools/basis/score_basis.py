"""Score tfr_comparable against MHLW's TFR for 2018-22, out of sample by prefecture.

    python tools/basis/score_basis.py DATA_FOLDER

Each prefecture is corrected by a model that was fitted without its towns.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from fit_basis import FITTED_YEARS, Data, fit, load, workbooks

import geofert
from geofert.analyses.inputs.headline import comparable
from geofert.japan.basis.correction import official_exposure
from geofert.japan.basis.model import Model
from geofert.table.columns import SMALL_POPULATION

MIDDLE_YEAR = 2020


def out_of_sample(towns: pd.DataFrame, residents: str, models: dict[str, dict[str, Model]]) -> pd.DataFrame:
    """The frame with the factor that each prefecture gets from the others."""
    towns = towns.copy()
    for prefecture, without_it in models.items():
        rows = (towns["region"] == prefecture).to_numpy()
        own = pd.DataFrame(towns[rows])
        official = official_exposure(own, pd.Series(residents, own.index), without_it)
        towns.loc[rows, "basis_factor"] = (own["exposure"] / official["exposure"]).to_numpy()
        towns.loc[rows, "basis_error"] = official["error"].to_numpy()
    smoothed = towns[["tfr_smoothed", "tfr_smoothed_lo", "tfr_smoothed_hi"]].set_axis(
        ["tfr", "lo", "hi"], axis=1
    )
    return towns.assign(**comparable(towns, smoothed))


def scores(towns: pd.DataFrame, column: str, official: pd.DataFrame) -> dict[str, float]:
    """Of the mean over the table's years, and of the middle year's interval."""
    mean = towns[column].groupby(level=0).mean()
    middle = towns[towns["year"] == MIDDLE_YEAR]
    is_large = middle["population"] >= SMALL_POPULATION
    error = mean - official["tfr"]
    is_held = official["tfr"].between(middle[f"{column}_lo"], middle[f"{column}_hi"])[official["tfr"].notna()]
    return {
        "bias": error[is_large].mean(),
        "error": error[is_large].abs().mean(),
        "90th centile": error[is_large].abs().quantile(0.9),
        "held": is_held[is_large].mean(),
        "small: bias": error[~is_large].mean(),
        "small: bias to raw": (mean - official["tfr_raw"])[~is_large].mean(),
        "small: error": error[~is_large].abs().mean(),
        "small: held": is_held[~is_large].mean(),
    }


def table(folder: Path, data: Data) -> pd.DataFrame:
    models = {prefecture: fit(data, prefecture) for prefecture in np.unique(data.official.index.str[:2])}
    anchors = {
        "census of 2015": data.censuses[2015].filter(regex="^(year|women_\\d)"),
        "census of 2020": data.censuses[2020].filter(regex="^women_\\d").assign(year=2020),
    }
    rows = {}
    for residents in ("japanese", "all"):
        for span, years in {"2018-21": FITTED_YEARS, "2020": [MIDDLE_YEAR]}.items():
            files = [path for year in years for path in workbooks(folder, residents, year)]
            towns = geofert.read(*files).fertility.smooth()
            rows[residents, span, "as counted"] = scores(towns, "tfr_smoothed", data.official)
            variants = {"no anchor": towns}
            if len(years) > 1:
                variants |= {name: towns.fertility.anchor(women) for name, women in anchors.items()}
            for name, variant in variants.items():
                corrected = out_of_sample(variant, residents, models)
                rows[residents, span, name] = scores(corrected, "tfr_comparable", data.official)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    warnings.simplefilter("ignore", geofert.GeofertWarning)
    folder = Path(sys.argv[1])
    print(table(folder, load(folder)).round(3).to_string())
