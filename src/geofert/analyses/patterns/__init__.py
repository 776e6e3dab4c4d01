"""Analyses that test and explain the differences between areas."""
