"""What a result shows of its observations."""

import math
from typing import Any

import numpy as np
import openturns as ot
from scipy import special

from .._problem import Array, Marginal, checks, compat
from . import graphs
from .result import Record, Subject
from .update import Update

_MOST_PANELS = 3
_STEPS = 200  # of a curve
_REACH = 3.5  # standard deviations
_TAIL = 0.01  # whose end shows a change that a mean does not, as when a survived load cuts it off
_SMOOTHING = 0.15  # of the spread of a sample: less would show its noise, and more hide such a cut


class Updated:
    """For the results of the methods that take a :class:`ConditionalEvent`."""

    _record: Record
    _subject: Subject

    def getPriorProbability(self) -> float:
        """The probability before the observations, to about 20%. It is a surrogate's, which nothing has checked.

        Returns
        -------
        float
            NaN if no surrogate gives it. A study of the event alone does, with an interval.
        """
        update = self._update()
        if update.levels:
            raise ValueError("a curve has one prior probability for each level: call computePriorProbability")
        return update.before[0] if update.before else math.nan

    def getObservationsLikelihood(self) -> float:
        """The chance of the observed events, times the density of any readings. It compares two models, or two laws.

        It is measured only as well as the answer needs: to about 20%.

        Returns
        -------
        float
        """
        return math.exp(min(self._update().log_likelihood, 700.0))

    def getObservationsPlausibility(self) -> float:
        """The chance that the model gave to observations at least as surprising. Under 0.001, a warning says so.

        Returns
        -------
        float
        """
        return self._update().agreement

    def getUpdatedSample(self) -> ot.Sample:
        """Inputs of equal weight, drawn from their law given the observations, by surrogates. Some may repeat.

        Returns
        -------
        ot.Sample
        """
        return compat.named_sample(self._update().sample, self._subject.input_names)

    def drawUpdatedLaws(self, inputs: Any = None) -> ot.GridLayout:
        """The law of some inputs, before and after the observations.

        Parameters
        ----------
        inputs : sequence of int or str, optional
            Their ranks or names. By default, up to three that have changed the most.

        Returns
        -------
        ot.GridLayout
        """
        sample = self._update().sample
        names = self._subject.input_names
        law = self._subject.distribution
        if not len(sample) or law is None:
            raise ValueError(f"the study has not yet measured its observations (its status is {self._record.status!r})")
        marginals = [Marginal(law.getMarginal(k)) for k in range(len(names))]
        if inputs is None:
            changes = [_change(marginal, column) for marginal, column in zip(marginals, sample.T)]
            ranks = sorted(k for k in np.argsort(changes)[::-1][:_MOST_PANELS].tolist() if changes[k])
        else:
            ranks = [checks.input_index("inputs", each, names) for each in np.atleast_1d(inputs).tolist()]
        panels = [_panel(names[k], marginals[k], sample[:, k], is_first=k == ranks[0]) for k in ranks]
        caption = "Those that have changed the most. " * (inputs is None and len(names) > len(ranks))
        caption += "Each is shown by itself. Observations also tie inputs together, which these curves do not show."
        return graphs.captioned(
            graphs.grid("The inputs, before (grey) and after (blue) the observations", panels), caption
        )

    def _update(self) -> Update:
        if self._record.update is None:
            raise ValueError("this result has no observations: give the algorithm an otrare.ConditionalEvent")
        return self._record.update


def _change(marginal: Marginal, values: Array) -> float:
    if marginal.is_constant:
        return 0.0
    levels = np.array([_TAIL, 0.16, 0.5, 0.84, 1 - _TAIL])
    before = marginal.to_score(marginal.from_score(special.ndtri(levels)))
    return float(np.abs(np.quantile(marginal.to_score(values), levels) - before).sum()) + 1e-9


def _panel(name: str, marginal: Marginal, values: Array, is_first: bool) -> ot.Graph:
    scores = marginal.to_score(values)
    grid = np.linspace(min(-_REACH, scores.min() - 0.5), max(_REACH, scores.max() + 0.5), _STEPS)
    if marginal.is_discrete:
        atoms = np.unique(marginal.from_score(grid))
        figure = graphs.graph("", name, "probability")
        masses = np.ravel(marginal.law.computePDF(atoms[:, None]))
        figure.add(graphs.cloud(atoms, masses, graphs.GREY, "", "circle"))
        figure.add(graphs.cloud(atoms, (values == atoms[:, None]).mean(axis=1), graphs.BLUE, "", "fcircle"))
        return figure
    width = max(_SMOOTHING, len(np.unique(scores)) ** -0.3) * max(float(scores.std()), 1e-6)
    grid = np.union1d(grid, np.linspace(scores.min() - 3 * width, scores.max() + 3 * width, _STEPS))
    x = marginal.from_score(grid)
    before = np.ravel(marginal.law.computePDF(x[:, None]))
    # The density of the scores, over the normal one that they had.
    ratios = np.exp((grid[:, None] ** 2 - ((grid[:, None] - scores) / width) ** 2) / 2).mean(axis=1) / width
    figure = graphs.graph("", name, "density" * is_first)
    figure.add(graphs.curve(x, before, graphs.GREY, "", "dashed"))
    figure.add(graphs.curve(x, before * ratios, graphs.BLUE))
    return figure
