"""Speed and memory, as ratios within one run. `make bench` rewrites docs/performance.md."""
