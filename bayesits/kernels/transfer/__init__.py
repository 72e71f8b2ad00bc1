"""Effects that pass through a filter, over ARIMA noise."""
