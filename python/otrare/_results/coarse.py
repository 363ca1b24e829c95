"""What a result remembers of a coarse model."""

import math
from dataclasses import dataclass
from typing import Any

from .storage import stored

MOST_COARSE_ERROR = 0.3  # with more, failures spread so far beyond its limit that to check them costs what it saves


@stored("coarse record")
@dataclass(frozen=True)
class CoarseRecord:
    runs: int = 0
    failed: int = 0  # that gave no output
    comparisons: tuple[tuple[float, bool], ...] = ()  # at each place, its error, and whether it was followed

    @property
    def error(self) -> float:
        return max((error for error, _ in self.comparisons), default=math.nan)

    def figures(self) -> dict[str, Any]:
        comparisons = [{"error": error, "followed": is_followed} for error, is_followed in self.comparisons]
        return {"calls": self.runs, "failedCalls": self.failed, "error": self.error, "comparisons": comparisons}

    def in_words(self) -> str:
        if not self.runs:
            return "not run: at its cost it would have saved nothing here"
        words = [f"{self.runs:,} runs" + f", of which {self.failed:,} gave no output" * bool(self.failed)]
        if followed := [error for error, is_followed in self.comparisons if is_followed]:
            error = max(*followed, 0.01)  # since "up to 0%" would claim that it is exact
            words.append(f"it was followed where it missed up to {error:.0%} of the model's variation")
        if others := [error for error, is_followed in self.comparisons if not is_followed]:
            words.append(f"it was set aside where it missed {max(others):.0%}")
        return "; ".join(words)
