"""The model of a series, as a value made of parts: a mean, a noise, an outcome and any units."""
