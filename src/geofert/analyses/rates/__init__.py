"""Analyses that estimate fertility, and those that compare the estimates."""
