"""From a table to a checked series with its controls."""
