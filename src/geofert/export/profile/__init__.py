"""One A4 page on one area."""
