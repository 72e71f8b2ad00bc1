"""One look for all figures, with no change to matplotlib's global state."""

import io
from contextlib import AbstractContextManager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
MARKERS = ["o", "s", "D", "^", "v", "P", "X"]
INK, GREY = "#222222", "#777777"

_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "text.parse_math": False,  # a column's name is text, dollar signs and all
    "text.usetex": False,
}


class Picture(Figure):
    """A Figure that pyplot does not keep alive, and that a notebook shows once."""

    def draw(self, renderer: Any) -> None:
        """Tick labels are made as late as this, and must stay text too."""
        with mpl.rc_context({"text.parse_math": False}):
            super().draw(renderer)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        pyplot.figure(FigureClass=lambda *args, **kwargs: self)  # type: ignore[arg-type]
        pyplot.show()


def applied() -> AbstractContextManager[None]:
    """The settings under which figures are built."""
    return mpl.rc_context(_SETTINGS)


def figure(width: float, height: float) -> Figure:
    """An empty figure, in inches."""
    return Picture(figsize=(width, height), dpi=150, layout="constrained")


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    """A legend below the panels, in as few rows as fit."""
    fitting = max(1, int(figure.get_figwidth() / (0.7 + 0.068 * max(map(len, entries)))))
    rows = -(-len(entries) // fitting)
    columns = -(-len(entries) // rows)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def colour(position: int) -> str:
    """The colour of the so-manyth series."""
    return COLOURS[position % len(COLOURS)]


def marker(position: int) -> str:
    """Its marker, so that print in grey still tells the series apart."""
    return MARKERS[position % len(MARKERS)]
