"""Several people or sites, each with its own series, whose effects are pooled."""
