"""`ITS` with time effects: difference in differences, from the untreated outcomes."""
