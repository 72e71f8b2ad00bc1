"""What follows from a fit's numbers: its impact, its checks and its sentences."""
