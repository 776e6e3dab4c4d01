"""The table of areas: its columns, its rows, and the results that go with it. Internal."""
