"""The files of other countries' statistical agencies."""
