"""Which columns go to which layer of the GeoPackage."""

from __future__ import annotations

import re

import geopandas as gpd
import pandas as pd

from geofert import journal
from geofert.columns import latest_year, split_age, years_of
from geofert.errors import InputError
from geofert.export.contents import Contents
from geofert.pipeline.standards import in_japan
from geofert.pipeline.steps import resumed

LABELS = ["name", "name_en", "region", "prefecture", "year", "simulated"]
CLUSTERED = ["tested", "local_i", "p_value", "q_value", "cluster", "z_value", "z_lag"]
SMOOTHED = [f"tfr_{kind}{end}" for kind in ("smoothed", "change") for end in ("", "_lo", "_hi")]
SMOOTHED += ["prob_above", "reference_tfr", "reliable"]
DECOMPOSED = ["tfr_explained", "baseline", "marriage", "quantum", "timing", "marital", "class"]
DECOMPOSED += ["married_at_50", "married_above_one", "completed_fertility"]
SPATIALLY_DECOMPOSED = ["baseline_spatial", "class_spatial"]
SPATIALLY_DECOMPOSED += [
    f"{effect}_{side}"
    for effect in ("marriage", "marital", "quantum", "timing")
    for side in ("own", "neighbours")
]
_IN_LAYERS = {"tfr_explained": "tfr", "baseline_spatial": "baseline", "class_spatial": "class"}
_RESULTS = re.compile(
    r"(tfr_(indirect|clipped|smoothed|change|direct|age_bayes)|fertility_index)(_lo|_hi)?|asfr(_bayes)?_\d+_\d+|[ic]_[fgmh]|s_(cwr|mr|cmwr)"
    "|expected_births|exposure|rate_score|sfr|clipped|reliable|prob_above|reference_tfr|shrinkage|cbr|gfr|cwr|mean_age|[ix]tfr|undefined"
)


def result_columns(frame: pd.DataFrame) -> list[str]:
    """The columns of the ``fertility`` layer that geofert computes."""
    return [name for name in frame if _RESULTS.fullmatch(str(name))]


def _split(frame: gpd.GeoDataFrame) -> dict[str, list[str]]:
    """Each layer's own columns. A layer is there if the column that only its step makes is."""
    data = [name for name in frame if name not in LABELS and name != frame.geometry.name]
    if "population_change" in frame and "base_population" in frame:
        return {"projection": data}
    if any(re.fullmatch(r"alpe_[a-z]+_\d+", str(name)) for name in data):
        return {"backtest": data}
    candidates = {
        "clusters": ("local_i", CLUSTERED),
        "decomposition": ("tfr_explained", [*DECOMPOSED, "proportion_married"]),
        "decomposition_spatial": ("baseline_spatial", ["tfr_explained", *SPATIALLY_DECOMPOSED]),
        "parity": ("tfr_parity", ["tfr_parity", "negative_gains", *frame.filter(like="cohort_rate_")]),
    }
    layers = {
        layer: [name for name in names if name in frame]
        for layer, (mark, names) in candidates.items()
        if mark in frame
    }
    rest = [name for name in data if all(name not in names for names in layers.values())]
    leads = "tfr_indirect" in frame or not layers or (result_columns(frame) and list(layers) == ["clusters"])
    return {"fertility": rest, **layers} if leads else {**layers, "fertility": rest}


def _plainly_typed(rows: pd.DataFrame) -> pd.DataFrame:
    """Further shapes, durations and the like as text, which a GeoPackage can hold."""
    rows = pd.DataFrame(rows)
    odd = rows.select_dtypes(["geometry", "timedelta", "complex"])
    return rows.assign(
        **{name: values.astype(object).map(str, na_action="ignore") for name, values in odd.items()}
    )


def contents_of(*frames: pd.DataFrame) -> Contents:
    """The layers of these frames. A panel's latest year is the layer, and all its years a table beside it."""
    contents = Contents({}, journal.Journal())
    for frame in frames:
        if not isinstance(frame, gpd.GeoDataFrame):
            raise InputError("A map needs shapes. Give a GeoDataFrame, or boundaries for the table.")
        with resumed(frame) as areas:
            journal.current().japan = in_japan(areas)
            contents.journal.absorb(journal.current())
        if (
            not areas.geom_type.dropna().isin(["Polygon", "MultiPolygon"]).all()
            or areas.geometry.isna().all()
        ):
            raise InputError("The areas must be polygons. Convert or drop the other shapes.")
        areas = areas.set_axis(areas.index.astype(str)).rename_axis("code")
        areas = areas if "name" in areas else areas.assign(name=areas.index)
        areas = areas.assign(simulated=True) if contents.journal.simulated else areas
        labels, shapes = [name for name in LABELS if name in areas], areas.force_2d().array
        for layer, columns in _split(areas).items():
            if layer in contents.layers:
                continue
            rows = areas[[*labels, *sorted(columns, key=lambda name: split_age(name) is not None)]].rename(
                columns=_IN_LAYERS
            )
            rows = _plainly_typed(rows)
            contents.layers[layer] = latest_year(gpd.GeoDataFrame(rows, geometry=shapes))
            if layer in ("fertility", "projection") and len(years_of(areas)) > 1:
                contents.series[layer] = pd.DataFrame(rows)
    return contents
