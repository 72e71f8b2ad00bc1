"""Arrays in, arrays out: the compiled loops behind both fitting and planning."""

from bayesits.kernels.notice import listen

listen()
