"""From what the user gives to what an analysis works with: standards, neighbours and national paths."""
