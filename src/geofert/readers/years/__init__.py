"""Putting the dates of several files together, and each year's births beside its women."""
