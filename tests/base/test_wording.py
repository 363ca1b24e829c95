import pickle

import openturns as ot
import pytest
from helpers import solve, symbolic

import otrare
from otrare._problem import Problem
from otrare._results import Subject

COUNT = 12
MODEL = symbolic([f"(x0 + {k} * x1 / 20) / 3" for k in range(COUNT)])
ANY = otrare.buildAnyExceedanceEvent(MODEL, ot.Normal(2), upper=1)
OUTPUTS = ot.CompositeRandomVector(MODEL, ot.RandomVector(ot.Normal(2)))


def above(ranks):
    return ot.Interval([1.0] * COUNT, [2.0] * COUNT, [k in ranks for k in range(COUNT)], [False] * COUNT)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"upper": 1}, "any of 12 outputs is above 1"),
        ({"lower": range(COUNT)}, "any of 12 outputs is below its limit"),
        ({"lower": -1, "upper": 1}, "any of 24 checks fails"),
        ({"upper": {"y0": 1, "y1": 2}}, "y0 > 1 or y1 > 2"),
        (above(range(COUNT)), "each of 12 outputs is at or above 1"),
        (ot.DomainUnion([above(range(6)), above(range(6, 12))]), "any of 2 combinations of 12 checks fails"),
    ],
)
def test_an_event_in_few_words(limits, words):
    if isinstance(limits, dict):
        event = otrare.buildAnyExceedanceEvent(MODEL, ot.Normal(2), **limits)
    else:
        event = ot.DomainEvent(OUTPUTS, limits)
    assert Problem(event).describe_briefly() == words


def test_what_is_printed_is_short_and_what_is_stored_is_whole(tmp_path):
    result = pickle.loads(pickle.dumps(solve(otrare.Certification(ANY, 0.05), Seed=1)))
    otrare.writeCertificate(result, tmp_path / "c.zip")
    verification = otrare.verifyCertificate(tmp_path / "c.zip", ANY)
    for text in (str(result), str(verification), result.drawProbabilityConvergence().getTitle()):
        assert "any of 12 outputs is above 1" in text
        assert "y5" not in text
    whole = " or ".join(f"y{k} > 1" for k in range(COUNT))
    assert result.asDict()["subject"] == verification.asDict()["event"] == whole


def test_a_stored_text_loses_its_middle():
    subject = Subject(whole := Problem(ANY).describe())
    assert (subject.text, subject.full_text) == ("y0 > 1 or y1 > 1 or ... (9 more) or y11 > 1", whole)
