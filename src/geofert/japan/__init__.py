"""What geofert knows about Japan: boundaries, codes, regions and standard fertility schedules."""

from geofert.japan.boundaries import municipalities, prefectures
from geofert.japan.standards import national_rates, prefecture_rates

__all__ = ["municipalities", "national_rates", "prefecture_rates", "prefectures"]
