"""Linear, generalised and mixed models, for many resamples of one pilot."""
