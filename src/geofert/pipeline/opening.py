"""Open a GeoPackage in a process that has taken no step."""

# A step is declared when its module is imported, and a file may hold the results of any.
from geofert.pipeline import backtesting, forecasting, job, projecting  # noqa: F401
from geofert.pipeline.archive import current_contents

__all__ = ["current_contents"]
