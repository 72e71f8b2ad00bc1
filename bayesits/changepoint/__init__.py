"""One change point shared by several units."""
