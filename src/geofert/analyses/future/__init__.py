"""Analyses that look ahead, and their test on the past."""
