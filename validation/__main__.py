"""python -m validation [study ...]"""

import sys
from importlib import import_module

STUDIES = [
    "real_series",
    "drift",
    "calibration",
    "laplace",
    "rival",
    "lin2016",
    "series",
    "changepoint",
    "panels",
    "controls",
    "time_effects",
    "forecasts_by_nuts",
    "transfer",
    "upstrap",
    "mrt",
    "outcomes",
    "units",
    "trials",
    "cautions",
    "plain_pymc",
]

if __name__ == "__main__":
    missed = [
        message
        for name in sys.argv[1:] or STUDIES
        for message in import_module(f"validation.{name}").run()
    ]
    sys.exit("\n".join(missed) or 0)
