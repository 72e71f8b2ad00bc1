"""Two lines that meet at an unknown time, for every candidate at once."""
