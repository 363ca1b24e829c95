"""The settings and the result that all Gaussian-process methods share."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import openturns as ot

from .._learning import CRITERIA, DEFAULTS
from .._problem import Array, Condition, Problem, checks, compat
from .._results import ProbabilityResult, Searched, graphs
from .._search import ModeSearching
from .._study import Convergent, DesignAlgorithm, setting, settings
from .._surrogates import COVARIANCES, TRENDS, MetaModel, SurrogateRecord
from .regression import GaussianProcessSurrogate, as_function

_GRID = 90
_FEW_INPUTS = 10  # among more, a slice shows little unless its two inputs lead
_LEADING = 0.75  # their part of what sets the failures apart


class KrigingAlgorithm(ModeSearching, Convergent, DesignAlgorithm):
    _STEERED_SINCE = "0.3.0"

    def __init__(self, event: Any, distribution: ot.Distribution | None = None) -> None:
        super().__init__(Problem(event, distribution))
        self._initial_meta_model = None

    setLearningCriterion, getLearningCriterion = setting(
        "learningCriterion",
        settings.one_of(*CRITERIA),
        DEFAULTS["learningCriterion"],
        "How the next points are chosen. The block size is the number that are chosen at once.",
    )
    setCovariance, getCovariance = setting(
        "covariance", settings.one_of(*COVARIANCES), DEFAULTS["covariance"], "The covariance of the process."
    )
    setTrend, getTrend = setting(
        "trend",
        settings.one_of(*TRENDS),
        DEFAULTS["trend"],
        "The trend of the process; a lower one is used while the design is too small for it.",
    )

    def setInitialMetaModel(self, result: Any) -> None:
        """Starts from a Gaussian-process result of OpenTURNS: its design, its covariance and its trend.

        The correlation lengths are fitted again, since this method works in standard space.

        Parameters
        ----------
        result : ot.GaussianProcessRegressionResult or ot.KrigingResult
            Of the same model.
        """
        process = GaussianProcessSurrogate.FromOpenTURNS(result)._process
        self.setInitialDesign(result.getInputSample(), result.getOutputSample())
        self.setCovariance(process.covariance)
        self.setTrend(TRENDS[process.degree])
        self._initial_meta_model = result

    def getInitialMetaModel(self) -> Any:
        """The value given to :meth:`setInitialMetaModel`.

        Returns
        -------
        ot.GaussianProcessRegressionResult, ot.KrigingResult or None
        """
        return self._initial_meta_model


@dataclass(eq=False, repr=False)
class KrigingResult(Searched, ProbabilityResult):
    _surrogate: SurrogateRecord | None
    _output_name: str
    _condition: Condition | None
    _design: Array
    _design_fails: Array
    _design_margins: Array

    def getMetaModel(self) -> ot.Function:
        """The surrogate's mean, from the inputs to the output; to a scaled margin for a union or an intersection.

        Returns
        -------
        ot.Function
        """
        mean = MetaModel(self._fitted(), self._condition)
        return as_function(mean, list(self._subject.input_names), self._output_name)

    def getInputSample(self) -> ot.Sample:
        """The design of the surrogate. Its fit may leave out a crash or the most extreme run, if they are far out.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._design, self._subject.input_names)

    def getOutputSample(self) -> ot.Sample:
        """The outputs at the design, as for :meth:`getMetaModel`.

        Returns
        -------
        ot.Sample
        """
        outputs = self._design_margins if self._condition is None else self._condition.output_at(self._design_margins)
        return compat.named_sample(outputs[:, None], [self._output_name])

    def drawLimitState(self, first: int | str = 0, second: int | str = 1) -> ot.Graph:
        """The limit state, its 95% margin and the design, on a pair of inputs.

        The other inputs are held at their mean given the failure, and the design is projected.

        Parameters
        ----------
        first : int or str, optional
            The rank of an input, from 0, or its name.
        second : int or str, optional
            Another input.

        Returns
        -------
        ot.Graph
        """
        surrogate = self._fitted().surrogate
        space = self._fitted().space
        names = self._subject.input_names
        i, j = checks.input_pair(first, second, names)
        u = space.to_bounded_standard(self._design)
        reach = np.linspace(-1, 1, _GRID) * (max(4.0, np.abs(u[:, [i, j]]).max()) + 0.3)
        axes = [np.unique(space.marginals[k].from_score(reach)) for k in (i, j)]
        if min(map(len, axes)) < 2:
            raise ValueError(f"first and second must be inputs that vary, got {first!r} and {second!r}")
        centre = np.median(self._design, axis=0) if self._failures is None else self.getMeanPointInEventDomain()
        x = np.tile(centre, (len(axes[0]) * len(axes[1]), 1))
        x[:, i], x[:, j] = (grid.ravel() for grid in np.meshgrid(*axes))
        safety = surrogate.predict(space.to_bounded_standard(x)).safety
        figure = graphs.graph(f"Limit state of {self._subject.text}", names[i], names[j])
        for values, shade, legend, style in (
            (safety, "black", "surrogate", "solid"),
            (np.abs(safety) - 1.96, graphs.ORANGE, "95% margin", "dashed"),
        ):
            for line in graphs.level_line(axes[0], axes[1], np.arcsinh(values), shade, legend, style):
                figure.add(line)
        # A run is a cross if its other inputs take it across the limit state of this slice.
        x = np.tile(centre, (len(self._design), 1))
        x[:, [i, j]] = self._design[:, [i, j]]
        fails = self._design_fails
        agrees = ((surrogate.distance(space.to_bounded_standard(x)) <= 0) == fails) | (len(names) == 2)
        for rows, shade, legend, style in (
            (~fails & agrees, graphs.BLUE, "safe runs", "fcircle"),
            (fails & agrees, graphs.RED, "failing runs", "fcircle"),
            (~fails & ~agrees, graphs.BLUE, "safe by their other inputs", "plus"),
            (fails & ~agrees, graphs.RED, "failing by their other inputs", "plus"),
        ):
            if style == "fcircle" or rows.any():
                figure.add(graphs.cloud(self._design[rows, i], self._design[rows, j], shade, legend, style))
        caption = "Where the surrogate begins to fail."
        if len(names) > 2:
            caption += (
                " The line is a slice, with the other inputs at their mean given failure. The runs have other values "
                "there, so some (crosses) lie on the far side of it without being errors."
            )
        return graphs.captioned(compat.with_legend_outside(figure), caption)

    def drawLeaveOneOut(self) -> ot.GridLayout:
        """Each design point predicted from the others. Standardised errors far beyond ±2 mean overconfidence.

        Returns
        -------
        ot.GridLayout
        """
        output_at = MetaModel(self._fitted(), self._condition).output_at
        margins, predicted, standardised = self._fitted().left_out()
        outputs = output_at(margins)
        ends = [outputs.min(), outputs.max()]
        predictions = graphs.graph("Predictions", self._output_name, "predicted from the other points", "")
        predictions.add(graphs.curve(ends, ends, graphs.GREY, "", "dashed"))
        predictions.add(graphs.cloud(outputs, output_at(predicted)))
        errors = graphs.graph("Standardised errors", self._output_name, "error / standard deviation", "")
        errors.add(graphs.cloud(outputs, standardised))
        for limit in (-1.96, 1.96):
            errors.add(graphs.curve(ends, [limit, limit], graphs.GREY, "", "dashed"))
        layout = graphs.grid("Leave-one-out check of the surrogate", [predictions, errors])
        return graphs.captioned(
            layout, "Each run, as the others predict it. Most errors should lie between the dashes."
        )

    def _fitted(self) -> SurrogateRecord:
        if self._surrogate is None:
            raise ValueError(f"this result has no surrogate: its run ended in the initial design ({self.getStatus()})")
        return self._surrogate

    def _graphs(self) -> list[Any]:
        if self._surrogate is None:
            return super()._graphs()
        varying = [i for i, marginal in enumerate(self._surrogate.space.marginals) if not marginal.is_constant]
        is_telling = len(varying) <= _FEW_INPUTS
        if self._failures is not None:
            spreads = self._failures._weights @ self._failures._space().to_bounded_standard(self._failures._points) ** 2
            varying.sort(key=lambda i: -spreads[i])
            excess = np.abs(spreads[varying] - 1)
            is_telling |= excess[:2].sum() > _LEADING * excess.sum()
        limit_state = [self.drawLimitState(*sorted(varying[:2]))] if len(varying) > 1 and is_telling else []
        return [*super()._graphs(), *limit_state, self.drawLeaveOneOut()]
