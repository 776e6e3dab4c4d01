"""The default projection, in steps of five years."""
