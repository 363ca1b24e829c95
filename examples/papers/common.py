"""What the scripts of the papers share. Each saves its figures in the current folder; --quick makes it small."""

import sys
import warnings

from matplotlib.figure import Figure
from openturns.viewer import View

QUICK = "--quick" in sys.argv
warnings.simplefilter("ignore", UserWarning)  # the spread of the repeated runs shows what they warn of


def solve(algorithm, **settings):
    for name, value in settings.items():
        getattr(algorithm, f"set{name}")(value)
    algorithm.run()
    return algorithm.getResult()


def show(title, *rows):
    """The first row names the columns."""
    cells = [
        [value if isinstance(value, str) else f"{value:.3g}" if value % 1 else f"{value:,.0f}" for value in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells)]
    print(f"\n{title}", *("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells), sep="\n")


def save(graph, name):
    View(graph, figure=(figure := Figure(figsize=(7.5, 4.8))))
    figure.savefig(f"{name}.png", bbox_inches="tight")
