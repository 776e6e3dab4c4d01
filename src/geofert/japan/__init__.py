"""What geofert knows about Japan.

In reading order:

- ``regions``: the prefectures and their blocks.
- ``boundaries``: the bundled shapes and names of the municipalities.
- ``codes``: local government codes, their spellings and their changes.
- ``wards``: the names of the wards of designated cities, and where to get their shapes.
- ``districts``: which municipalities a user's own shapes hold.
- ``evidence``: whether a table's areas are Japan's.
- ``standards``: the published fertility schedules.
- ``basis``: the correction from the register's TFR to the official one.
"""

from geofert.japan.boundaries import municipalities, prefectures
from geofert.japan.standards import national_rates, prefecture_rates

__all__ = ["municipalities", "national_rates", "prefecture_rates", "prefectures"]
