"""An analysis of your own, in one file: how many births is each area short of replacement?

After `pip install` of this folder, `geofert run` writes the layer `shortfall`. There are also
`geofert shortfall`, `frame.fertility.shortfall()`, a map in the atlas and an algorithm in the QGIS plugin.
"""

import pandas as pd

from geofert.analyses import Column, Layer, Option, analysis


@analysis(
    "The shortfall of births",
    needs=["smooth"],
    reads=["tfr_smoothed", "exposure"],
    options=[Option("replacement", "The TFR at which a generation replaces itself.", float, default="2.07")],
    layers=[Layer("shortfall", "Shortfall of births", "出生数の不足")],
    columns=[
        Column("shortfall_percent", "Births short of replacement, %", "不足率（％）", map=(20, 30, 40, 50)),
        Column("shortfall_births", "Births short of replacement", "不足する出生数"),
    ],
    summary=lambda areas, _: f"The greatest shortfall is {areas['shortfall_percent'].max():.0f}%.",
)
def shortfall(areas: pd.DataFrame, replacement: float = 2.07) -> pd.DataFrame:
    """Count the births that each area lacks for replacement.

    shortfall = (replacement − smoothed TFR) × exposure, where exposure is the births expected at a TFR of 1.
    """
    gap = replacement - areas["tfr_smoothed"]
    return pd.DataFrame(
        {"shortfall_percent": 100 * gap / replacement, "shortfall_births": gap * areas["exposure"]}
    )
