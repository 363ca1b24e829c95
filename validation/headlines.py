"""Prints the README's table from the measured pages of a folder, and fails if they show a promise to be broken."""

import re
import statistics
import sys
from pathlib import Path
from typing import NamedTuple

from scipy import stats

# For each kind of model: its page, and the columns that count the right certificates and the false ones.
KINDS = {
    "Structures with 4 to 5,000 checks": ("checks", "certified", "0.8 p certified"),
    "Structures that were inspected, tested or measured": ("observations", "certified", "0.8 p certified"),
    "Models with jumps, kinks or resonances": ("physical", "3 p certified", "p/3 certified"),
    "Formulas made to mislead, of up to 1,000 inputs": ("certification", "3 p certified", "p/3 certified"),
}
HEADER = "| Kind of model | Models | Usual calls | Calls on the hardest | Safe, and certified | Unsafe, yet certified |"
ALLOWED = 0.05  # of false certificates, at 95% confidence
LEAST_CERTIFIED = 0.7  # of the safe studies: a few models of each page are known to stay undecided


class Count(NamedTuple):
    hits: int
    studies: int

    def __str__(self) -> str:
        return f"{self.hits} of {self.studies}"


def column(page: Path, name: str) -> list[str]:
    """Of the first table that has it, less any row of totals."""
    for table in re.findall(r"(?:^\|.*\n)+", page.read_text(encoding="utf-8"), re.MULTILINE):
        header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
        if name in header:
            return [row[header.index(name)] for row in rows if row[0] != "all"]
    raise LookupError(f"{page} has no column {name!r}")


def count(page: Path, name: str) -> Count:
    pairs = (map(int, cell.split(" of ")) for cell in column(page, name))
    return Count(*map(sum, zip(*pairs)))


def headline_table(folder: Path) -> str:
    lines = [HEADER, "|" + " --- |" * (HEADER.count("|") - 1)]
    for kind, (stem, right, false) in KINDS.items():
        page = folder / f"{stem}.md"
        calls = [int(cell.split()[0].replace(",", "")) for cell in column(page, "calls at 3 p")]
        usual, hardest = (f"{float(f'{each:.2g}'):,.0f}" for each in (statistics.median(calls), max(calls)))
        cells = f"[{kind}](docs/measured/{stem}.md)", len(calls), usual, hardest, count(page, right), count(page, false)
        lines.append("| " + " | ".join(map(str, cells)) + " |")
    return "\n".join(lines) + "\n"


def broken_promises(folder: Path) -> list[str]:
    """Those that chance would break less than once in 1,000."""
    found = []
    for kind, (stem, *names) in KINDS.items():
        right, false = (count(folder / f"{stem}.md", name) for name in names)
        if stats.binom.sf(false.hits - 1, false.studies, ALLOWED) < 1e-3:
            found.append(f"{kind}: {false} certificates are false")
        if stats.binom.cdf(right.hits, right.studies, LEAST_CERTIFIED) < 1e-3:
            found.append(f"{kind}: only {right} safe studies are certified")
    return found


if __name__ == "__main__":
    print(headline_table(Path(sys.argv[1])))
    sys.exit("\n".join(broken_promises(Path(sys.argv[1]))) or None)
