"""What the methods that search have in common."""

from abc import abstractmethod

from .._problem import Problem
from .._results import Record, SearchRecord
from .._study import Run, Steps, Study, setting, settings
from .crashes import Crashes
from .search import Power, Search

HIGHEST_ORDER = 6  # which takes about a thousand probes


class ModeSearching:
    setModeSearch, getModeSearch = setting(
        "modeSearch",
        settings.FLAG,
        True,
        "Whether to search for failure modes that the output hides. Without it a verdict may be false, and says so.",
    )
    setSearchOrder, getSearchOrder = setting(
        "searchOrder",
        settings.whole(1, HIGHEST_ORDER),
        2,
        "The most conditions that a hidden mode may need at once, and still be found 99 times in 100. Each further "
        "one about doubles the probes.",
    )


class SearchedStudy(Study):
    def __init__(self, problem: Problem, run: Run, power: Power | None = None) -> None:
        self._problem = problem
        self._run = run
        self._search = Search(problem, run, power)
        self._crashes = Crashes(problem, run)

    def steps(self) -> Steps[str]:
        return self._crashes.watch(self._steps(), self._after_scattered_crashes)

    @abstractmethod
    def _steps(self) -> Steps[str]: ...

    def _after_scattered_crashes(self) -> Steps[str]:
        return self._crashes.measure_rate()

    def _search_record(self, plain_draws: int) -> SearchRecord:
        return self._search.record(plain_draws + self._crashes.draws.trials)

    def _record(self, warnings: list[str], plain_draws: int = 0) -> Record:
        search = self._search_record(plain_draws)
        warnings = [*warnings, *self._crashes.warnings()]
        if search.pulled_back:
            warnings.append(
                f"The model gave no output at {search.pulled_back} far points of the search for unseen failure modes. "
                "If that means failure, say so with setNanPolicy('failure')."
            )
        return self._run.record(*warnings, search=search)
