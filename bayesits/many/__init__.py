"""Many series of one table, each analysed by itself."""
