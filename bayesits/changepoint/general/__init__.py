"""The change point beyond the published model, built from the parts that series use."""
