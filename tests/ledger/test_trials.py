"""The zones of a trial, its draws, and the rules of the ledger."""

import ast
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import assert_covers, joint
from ledger.stubs import STUBS, P, normal, opened, tail, zones
from scipy import stats

from otrare import _ledger
from otrare._ledger import LOWER, UPPER, Density, Ledger, Score, error_share
from otrare._problem import StandardSpace
from otrare._sampling import Cell, Mode, build_proposal
from otrare._surrogates import Features, Fitter, Surrogate

FROZEN = STUBS["good score"].frozen


def test_the_ledger_imports_nothing_of_ours():
    for path in Path(_ledger.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [getattr(node, "module", None) or alias.name for alias in node.names]
                assert getattr(node, "level", 0) <= 1 and not {"otrare", "openturns"} & set(names), path


def test_the_bounds_on_a_mass_hold_at_their_own_confidence():
    ledgers = [Ledger({"seed": seed}) for seed in range(150)]
    for ledger in ledgers:
        opened(ledger, UPPER, FROZEN)
    masses = [ledger.accounts[0].conceded for ledger in ledgers]
    assert_covers([mass.upper(0.1) >= 0.5 * P for mass in masses], 0.9)
    assert_covers([mass.lower(0.1) <= 0.5 * P for mass in masses], 0.9)
    assert all(mass.upper(0.1) < mass.upper(1e-6) < 0.7 * P for mass in masses)


def test_the_terms_of_a_bound_take_the_share_of_their_trial():
    ledger = Ledger({})
    for side in (UPPER, UPPER, LOWER):
        opened(ledger, side, FROZEN)
    shares = [sum(term["errorShare"] for term in account.terms(0.99)) for account in ledger.accounts]
    assert shares[:2] == pytest.approx([error_share(1), error_share(2)])
    assert shares[2] <= error_share(1)


@pytest.mark.parametrize("dimension", [2, 20, 200])
def test_the_draws_are_independent_and_follow_the_input_law_in_their_zone(dimension):
    direction = np.full(dimension, dimension**-0.5)
    ledger = Ledger({})
    proposal = [normal(2.5 * direction, share=0.8), normal(0 * direction, 1.2, share=0.2)]
    u = ledger.next_draws(opened(ledger, UPPER, zones(direction, 5e-4, 1e-2, proposal)), 1000)
    heights = u @ direction
    assert stats.kstest(heights, stats.truncnorm(*stats.norm.isf([1e-2, 5e-4])).cdf).pvalue > 1e-3
    assert stats.kstest((u[:, 0] - u[:, 1]) / 2**0.5, "norm").pvalue > 1e-3
    assert stats.pearsonr(heights[1:], heights[:-1])[1] > 1e-3


def test_the_draws_depend_on_the_whole_record_and_not_on_the_batches():
    def draws(claim, sizes, **changes):
        ledger, found = Ledger(claim), []
        number = opened(ledger, UPPER, FROZEN | changes)
        for size in sizes:
            found.append(ledger.next_draws(number, size))
            ledger.enter(number, found[-1], np.zeros(size))
        return np.vstack(found)

    first = draws({"risk": 1e-3}, [900])
    assert np.array_equal(first, draws({"risk": 1e-3}, [1, 99, 800]))
    assert not np.isin(first, [draws({"risk": 2e-3}, [900]), draws({"risk": 1e-3}, [900], chunks=2)]).any()


def test_a_share_is_spent_when_its_trial_opens_and_is_never_given_again():
    ledger = Ledger({})
    ledger.withdraw(opened(ledger, UPPER, FROZEN))
    assert (ledger.next_rank(UPPER), ledger.next_rank(LOWER)) == (2, 1)
    with pytest.raises(ValueError, match="rank 1 .* is not there to be spent"):
        ledger.open({**ledger.heading(UPPER, 1), **FROZEN})


def test_only_the_next_draws_count():
    ledger = Ledger({})
    number = opened(ledger, UPPER, FROZEN)
    u = ledger.next_draws(number, 5)
    ledger.enter(number, u[:2], np.zeros(2))
    for rows in ([1], [3, 4], [3, 2]):  # again, one left out, out of order
        with pytest.raises(ValueError, match="only the next draws"):
            ledger.enter(number, u[rows], np.zeros(len(rows)))
    assert ledger.accounts[number].outcomes.size == 2


def test_a_trial_bounds_nothing_before_its_first_run_or_once_it_is_withdrawn():
    ledger = Ledger({})
    number = opened(ledger, UPPER, FROZEN)
    assert ledger.upper(0.95) == 1
    ledger.enter(number, ledger.next_draws(number, 50), np.zeros(50))
    assert 0.5 * P < ledger.upper(0.95) < P
    ledger.withdraw(number)
    assert ledger.upper(0.95) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"proposal": [normal([3.0]) | {"axes": [[0.5]], "spreads": [2.0]}]}, "orthonormal"),
        ({"proposal": [normal([3.0]), normal([0.0], share=-0.5)]}, "positive share"),
        ({"proposal": [normal([-9.0], 0.1)]}, "does not reach"),
        ({"edges": [1.0, -1.0]}, "rising edges"),
        ({"chunks": 10**9}, "chunks"),
    ],
)
def test_a_record_that_would_falsify_the_weights_or_never_end_is_refused(changes, words):
    with pytest.raises(ValueError, match=words):
        opened(Ledger({}), UPPER, FROZEN | changes)


def test_a_frozen_proposal_has_the_density_of_the_one_that_was_fitted():
    random = np.random.default_rng(0)
    points = random.standard_normal((500, 9)) * np.linspace(0.3, 2, 9) + 1
    modes = [Mode(np.eye(9)[0], 3.0), Mode(np.eye(9)[1], 1.0, cell=Cell(2, 1.0, 0.0, 0.02))]
    proposal = build_proposal(points, np.ones(500), modes, 1e-4, random)
    u = proposal.sample(2000, random)
    assert Density(proposal.components(), 9).log_weights(u) == pytest.approx(-proposal.log_ratio(u))
    # Its own draws, weighted, give the mass of a corner in the slab.
    ledger = Ledger({})
    corner = [{"kind": "polyhedron", "normals": [np.eye(9)[1].tolist()], "offsets": [1.0], "slab": vars(modes[1].cell)}]
    frozen = {"dimension": 9, "proposal": proposal.components(), "score": corner, "edges": [None, 0.0], "chunks": 8}
    opened(ledger, LOWER, frozen)
    mass = ledger.accounts[0].sampled
    assert 0.85 * 0.02 * tail(1) < mass.lower(1e-3) < 0.02 * tail(1) < mass.upper(1e-3)


@pytest.mark.parametrize("copies", [1, 4])
def test_a_frozen_score_is_the_distance_of_its_surrogate(copies):
    space = StandardSpace(ot.Distribution(joint([ot.LogNormal(0, 0.4), ot.Poisson(2.0), ot.Normal()] * copies)))
    random = np.random.default_rng(0)
    design, u = (1.5 * random.standard_normal((size, 3 * copies)) for size in (50, 1000))
    x = space.to_physical(design)
    for features in Features.choices(space):
        pieces = Fitter([features]).fit(design, 12 - x[:, 0] * x[:, 1] - np.sin(x[:, 2]), None).pieces
        surrogate = Surrogate.of_modes(3 * copies, (Mode(np.eye(3 * copies)[2], 3.0),), pieces)
        assert Score(surrogate.frozen(), 3 * copies)(u) == pytest.approx(surrogate.distance(u), abs=0.02)
