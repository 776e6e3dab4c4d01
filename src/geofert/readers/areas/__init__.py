"""Putting each row on a boundary."""
