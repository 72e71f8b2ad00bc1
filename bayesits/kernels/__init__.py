"""Arrays in, arrays out: the compiled loops behind both fitting and planning."""
