"""The five algorithms."""

from __future__ import annotations

import re
from typing import Any

from .base import Algorithm
from .options import Value

_NEED_MORE_THAN_A_LAYER = ("space-time", "pooled", "age-bayes", "children")


class _Spatial(Algorithm):
    def add_neighbours(self) -> None:
        self.add_options("neighbours", leading=["ISLANDS"])

    def add_estimation(self) -> None:
        self.add_choice("STANDARD", "Standard fertility schedule", ["national", "prefecture", "japan"])
        self.add_file("STANDARD_FILE", "Or your own table of rates")
        self.add_options("standardizing", leading=["BASIS"], without=["STANDARD"])
        self.add_options("smoothing", leading=["OUTLIERS"])
        self.add_neighbours()


class Run(_Spatial):
    key, command, shown = "run", "run", "fertility"
    title = "Whole analysis from files"
    about = (
        "Reads official tables as downloaded, and does all that their columns allow: TFR, "
        "smoothing, clusters and more."
    )

    def add_inputs(self) -> None:
        self.add_tables("Tables of women by age and of births")
        self.add_estimation()
        self.add_options("anchoring", leading=["ANCHOR"])
        self.add_options("decomposing")


class Smooth(_Spatial):
    key, command, shown = "smooth", "run", "fertility"
    title = "Estimate and smooth TFR from a layer"
    about = (
        "Gives the raw, clipped and smoothed TFR of a polygon layer that has one year's births"
        " and women by age."
    )

    def add_inputs(self) -> None:
        self.add_layer()
        self.add_field("BIRTHS", "Births in one year")
        for age in range(15, 50, 5):
            self.add_field(f"WOMEN_{age}_{age + 4}", f"Women aged {age}-{age + 4}")
        self.add_field("POPULATION", "Population (for clipping)", optional=True)
        self.add_field("REGION", "Region", optional=True)
        self.add_year("YEAR", "Year of the births")
        self.add_estimation()
        for name in ("COVARIATE", "BASIS"):  # these need more than the picked fields
            self.removeParameter(name)
        methods = self.parameterDefinition("OUTLIERS")
        methods.setOptions([name for name in methods.options() if name not in _NEED_MORE_THAN_A_LAYER])


class Moran(_Spatial):
    key, command, shown = "moran", "moran", "clusters"
    title = "Moran's I and clusters"
    about = (
        "Tests a field for spatial pattern, and finds clusters. Test unsmoothed values: "
        "smoothing makes a pattern."
    )

    def add_inputs(self) -> None:
        self.add_layer()
        self.add_field("VARIABLE", "Field to test")
        self.parameterDefinition("VARIABLE").setDefaultValue("tfr_indirect")
        self.add_field("AGAINST", "Neighbours' field for bivariate Moran's I", optional=True)
        self.add_options("testing", leading=["STATISTIC"], without=["VARIABLE", "AGAINST"])
        self.add_neighbours()
        self.add_options("weighting")

    def column_name(self, parameter: str, field: str) -> str:
        if parameter == "AGAINST":
            return f"neighbours {field}"
        if parameter != "VARIABLE":
            return parameter.lower()
        # geofert reads most headings by their meaning; its own results and this prefix it leaves alone.
        return field if re.fullmatch(r"tfr_(indirect|clipped|smoothed)", field) else f"field {field}"

    def options(self, parameters: dict[str, Any], context: Any) -> dict[str, Value]:
        column = self.column_name("VARIABLE", self.parameterAsString(parameters, "VARIABLE", context))
        other = self.parameterAsString(parameters, "AGAINST", context)
        against = other and self.column_name("AGAINST", other)
        return {**super().options(parameters, context), "VARIABLE": column, "AGAINST": against}


class Decompose(_Spatial):
    key, command, shown = "decompose", "decompose", "decomposition"
    title = "Decompose TFR into marriage and marital fertility"
    about = (
        "Needs women and married women by age, and a TFR or births. The log says whether "
        "quantum and timing are credible."
    )

    def add_inputs(self) -> None:
        self.add_tables("Tables of women, married women, and TFR or births")
        self.add_options("decomposing", leading=["SPATIAL", "ERRORS", "PUBLISHED"])
        self.add_neighbours()


class Project(Algorithm):
    key, command, shown = "project", "project", "projection"
    title = "Project the population"
    about = (
        "Projects men and women by age from two counts five years apart and, for all but CWR, "
        "the births between them."
    )

    def add_inputs(self) -> None:
        self.add_tables("Tables of people by sex and age, and of births")
        self.add_options(
            "projecting", leading=["MEASURE", "UNTIL", "SMOOTH", "NATIONAL_TFR", "NATIONAL_POPULATION"]
        )
        self.add_file("STANDARD_FILE", "Your own table of fertility rates")
        self.add_options("standardizing", without=["STANDARD", "BASIS"])


ALGORITHMS = (Run, Smooth, Moran, Decompose, Project)
