"""Reading tables, checking their columns, and laying their times on a regular axis."""
