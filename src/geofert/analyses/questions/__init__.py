"""The questions that come after the map: groups, comparisons, change and causes."""
