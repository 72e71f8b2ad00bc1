"""Long simulation studies. `make validate` runs them and rewrites the tables in the docs."""
