"""Add new years to Japan's bundled figures, and check the codes against a new edition of the register.

The README beside this script says which files to give. Nothing is written unless all are sound.
"""

import argparse
import re
import sys
from pathlib import Path

import pandas as pd

import geofert
from geofert.japan.boundaries import municipality_codes
from geofert.japan.codes import (
    CITY_OF_WARD,
    MERGED,
    NORTHERN_TERRITORIES,
    RENAMED,
    five_digit_codes,
    is_known,
    subtotal_kind,
)
from geofert.japan.regions import find_prefecture
from geofert.japan.wards import wards
from geofert.readers.files.grid import read_grids
from geofert.readers.inputs import read_inputs
from geofert.readers.options import ReadOptions
from geofert.readers.standards import read_standard
from geofert.table.columns import REPRODUCTIVE_AGES

DATA = Path("src/geofert/japan/data")
LARGEST_STEP = 0.15  # in a TFR from one year to the next; the largest among the prefectures is 0.10
# The manual's sentences that name the last bundled year, which follows the group.
LAST_YEAR = {
    "docs/standards.md": "(bundled from 1980 to )",
    "docs/methods.md": "(the nearest of 1980–)",
    "docs/forecast.md": "(of the base year\\. After )",
}


def require_sequel(tfr: pd.DataFrame, path: Path) -> None:
    """``tfr`` has a row for the last bundled year and for each new one, and a column for each area."""
    years = tfr.index.tolist()
    if years != list(range(years[0], years[-1] + 1)) or tfr.isna().any(axis=None):
        sys.exit(f"{path} must have every figure of every year from {years[0] + 1} to {years[-1]}.")
    far = tfr.pct_change().abs().max() > LARGEST_STEP
    if far.any():
        sys.exit(f"{path}: the TFR of {', '.join(far.index[far])} moves over {LARGEST_STEP:.0%} in a year.")


def with_national_years(bundled: Path, path: Path) -> tuple[str, int]:
    """The new text of the national schedules, and its last year."""
    old = pd.read_csv(bundled, index_col="year")
    rates = read_standard(path)
    if rates.index.name != "year" or not set(REPRODUCTIVE_AGES) <= set(rates):
        sys.exit(f"{path} needs a column year, and rates for single ages or five-year groups from 15 to 49.")
    new = rates.loc[rates.index > old.index.max(), list(REPRODUCTIVE_AGES)].sort_index()
    new["tfr"] = 5 * new.sum(axis=1)
    require_sequel(pd.concat([old["tfr"].tail(1), new["tfr"]]).to_frame("Japan"), path)
    print(f"National schedules to add: {new['tfr'].round(3).to_dict() or 'none'}")
    rows = new.to_csv(header=False, float_format="%.6f", lineterminator="\n")
    return bundled.read_text(encoding="utf-8") + rows, max([*old.index, *new.index])


def with_prefecture_years(bundled: Path, path: Path) -> str:
    """The new text of the prefectures' published TFR."""
    old = pd.read_csv(bundled, dtype=str)
    last = old["year"].astype(int).max()
    grid = read_grids(path)[0]
    given = pd.DataFrame(grid.cells[1:], columns=grid.top[0])
    if not {"year", "tfr"} <= set(given) or not {"code", "name"} & set(given):
        sys.exit(f"{path} needs the columns code or name, year and tfr.")
    given["code"] = given["code" if "code" in given else "name"].map(find_prefecture)
    given = given.dropna(subset="code").astype({"year": int, "tfr": float})  # the nation's row has no code
    new = given.loc[given["year"] > last, ["code", "year", "tfr"]]
    new["name"] = new["code"].map(dict(zip(old["code"], old["name"], strict=True)))
    if new.duplicated(["code", "year"]).any():
        sys.exit(f"{path} has a prefecture twice in one year.")
    both = pd.concat([old.astype({"year": int}), new]).sort_values(["code", "year"])
    tfr = both[both["year"] >= last].astype({"tfr": float}).pivot(index="year", columns="code", values="tfr")
    require_sequel(tfr, path)
    print(f"Years of the prefectures' TFR to add: {tfr.index[1:].tolist() or 'none'}")
    return both.to_csv(index=False, lineterminator="\n")


def changed_codes(path: Path) -> list[str]:
    """The areas that only the register has, and the municipalities that only geofert has."""
    frame = read_inputs([path], None, ReadOptions())[0][0].frame
    codes = frame["code"].map(five_digit_codes(frame["code"], path.name))
    names = {code: name for code, name in zip(codes, frame["name"], strict=True) if code.isdecimal()}
    new = [
        f"new: {code} {name}"
        for code, name in names.items()
        if not (code in wards() if code in CITY_OF_WARD else is_known(code))
        and not (code in NORTHERN_TERRITORIES or subtotal_kind(code, name))
    ]
    present = {RENAMED.get(code) or MERGED.get(code, code) for code in names}
    return new + [f"gone: {code}" for code in sorted(set(municipality_codes()) - present)]


def update(root: Path, rates: Path | None, prefectures: Path | None, register: Path | None) -> None:
    """Rewrite the files of the checkout at ``root``."""
    if register and (changes := changed_codes(register)):
        sys.exit("\n".join([f"Enter these changes of code in {register}, and run this again.", *changes]))
    if register:
        print("The register's codes are all known.")
    texts = {}
    if rates:
        bundled = root / DATA / "national_asfr.csv"
        texts[bundled], last = with_national_years(bundled, rates)
        for page, before in LAST_YEAR.items():
            text = (root / page).read_text(encoding="utf-8")
            texts[root / page] = re.sub(before + r"\d{4}", rf"\g<1>{last}", text)
    if prefectures:
        bundled = root / DATA / "prefecture_tfr.csv"
        texts[bundled] = with_prefecture_years(bundled, prefectures)
    for path, text in texts.items():
        path.write_text(text, encoding="utf-8", newline="\n")
        print(f"Wrote {path}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", type=Path, help="Japan's rates by year and age")
    parser.add_argument("--prefectures", type=Path, help="the prefectures' TFR by year")
    parser.add_argument("--register", type=Path, help="the newest workbook of the register")
    arguments = vars(parser.parse_args())
    if not any(arguments.values()):
        parser.error("give at least one file")
    try:
        update(Path(__file__).parents[2], **arguments)
    except geofert.InputError as error:
        sys.exit(str(error))
