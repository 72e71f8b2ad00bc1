"""Effects that build up, fade or come late: transfer functions over ARIMA noise."""
