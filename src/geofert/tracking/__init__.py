"""What a result was made from, and whether it is outdated. Internal."""
