"""The command that forecasts births."""

from typing import Annotated

from geofert.cli import terminal
from geofert.cli.files import Input, Output
from geofert.cli.options import Adjacency, Given, Group, StandardAndAges


def forecast(
    target: Output,
    source: Input,
    forecasting: Annotated[Given, Group("forecasting")],
    standardizing: StandardAndAges,
    adjacency: Adjacency,
) -> None:
    """Forecast each area's births for each of the next years.

    Give births and women by age, for one year or for many.
    """
    from geofert.analyses.future.forecast import forecast
    from geofert.analyses.future.forecast_totals import BirthsOfSelection
    from geofert.analyses.inputs.neighbours import by_rule

    paths = [forecasting.get("national_tfr"), forecasting.get("national_births")]
    target.check([*source.paths, *filter(None, paths)])
    frame = source.read()
    if "national_births" in forecasting:
        selected = BirthsOfSelection(forecasting["national_births"], source.keep(frame).index)
        forecasting = forecasting | {"national_births": selected}
    terminal.progress("Forecasting")
    future = forecast(frame, graph=by_rule(frame, **adjacency), **forecasting, **standardizing)
    target.write(source.keep(future), tables=True)
