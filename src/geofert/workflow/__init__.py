"""Whole jobs: read, run the analyses in order, select and write. Internal."""
