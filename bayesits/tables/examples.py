"""The bundled data sets."""

from pathlib import Path

import pandas as pd

from bayesits.errors import DataError, choices
from bayesits.tables.read import read_table

EXAMPLES = {
    "beaver": (
        "One beaver's temperature every 10 minutes, at rest and then active",
        "Reynolds (1994); R datasets::beaver2",
    ),
    "hospital": (
        "Simulated: monthly patient satisfaction on five wards; a programme from 2010-07 takes "
        "effect from 2010-05",
        "Simulated from the estimates of Cruz, Gillen, Bender and Ombao (2019); not their data",
    ),
    "nile": (
        "Yearly flow of the Nile at Aswan; lower from 1899",
        "Cobb (1978); R datasets::Nile",
    ),
    "prompts": (
        "Simulated: 50 people, prompted to walk with probability 0.5 on each day that they are "
        "available; the true risk ratio fades from 1.6, and averages 1.3",
        "Simulated by bayesits.MRTDesign",
    ),
    "seatbelts": (
        "Monthly British road casualties; the seat-belt law applies from 1983-02",
        "Harvey and Durbin (1986); R datasets::Seatbelts",
    ),
    "sleep": (
        "Reaction times of 18 people over 10 days of short sleep",
        "Belenky et al. (2003); R lme4::sleepstudy",
    ),
    "steps": (
        "One person's daily steps without (A) and with (B) an app; 18 days of 28, two empty",
        "Morrison et al. (2014), in Lin et al. (2016), CC BY",
    ),
    "traffic": (
        "Daily Swedish road accidents in two summers, with a speed limit switched on and off",
        "Svensson (1981); R MASS::Traffic",
    ),
    "wheeze": (
        "Wheeze in 537 children at ages 7 to 10, and whether the mother smoked",
        "Fitzmaurice and Laird (1993); R geepack::ohio",
    ),
}


def example(name: str | None = None) -> pd.DataFrame:
    """Load a bundled data set or, with no name, list them all.

    Parameters
    ----------
    name : str, optional
        One of those that ``example()`` lists.

    Returns
    -------
    pandas.DataFrame
        Its ``attrs`` hold a ``description`` and the ``credit`` to cite.

    Examples
    --------
    >>> bi.example("nile").attrs["credit"]
    'Cobb (1978); R datasets::Nile'
    """
    if name is None:
        table = pd.DataFrame.from_dict(EXAMPLES, orient="index", columns=["description", "credit"])
        return table.rename_axis("name")
    if name not in EXAMPLES:
        raise DataError(f"name: there is no example {name!r}. {choices(name, EXAMPLES)}")
    table = read_table(Path(__file__).parent / "data" / f"{name}.csv")
    table.attrs = dict(zip(["description", "credit"], EXAMPLES[name], strict=True))
    return table
