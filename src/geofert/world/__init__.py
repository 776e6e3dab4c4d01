"""What geofert knows of other countries.

- ``countries``: their codes and names.
- ``standards``: their fertility schedules.
- ``example``: one real table, of Italian towns.
"""
