"""The certificate file: what verifies, what fails with its cause, and what is refused."""

import csv
import hashlib
import io
import json
import os
import pickle
import re
import subprocess
import sys
import zipfile

import numpy as np
import openturns as ot
import pytest
from helpers import DATA, Recorded, event, joint, needs_recent_openturns, normal_event, of, solve, symbolic
from scipy import stats

import otrare
from otrare import Certification, verifyCertificate, writeCertificate
from otrare._study import Rule, without_rules

tail = stats.norm.sf
LAW = joint([ot.LogNormal(0.0, 0.3), ot.Normal(0.0, 1.0), ot.Normal(0.0, 1.0)])
LAW.setDescription(["load", "gap", "mesh"])


def beam(offset=0.0):
    """Its noise makes some runs of the border fail."""

    def margin(x):
        noise = stats.norm.ppf((1e5 * x[:, 2] % 1).clip(1e-9))
        return 3 + offset - np.log(x[:, 0]) / 0.3 + 0.3 * noise

    return (model := Recorded(margin, 3)), event(model.function, LAW)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    for seed in range(20):  # the alterations need a trial in which a run has failed
        model, failure = beam()
        result = solve(Certification(failure, 1.8 * tail(3 / np.hypot(1, 0.3))), Seed=seed, BlockSize=10)
        if result.getCertificate().getParts()[1]["failures"]:
            break
    path = tmp_path_factory.mktemp("certificate") / "beam.zip"
    writeCertificate(result, path)
    return path, result, np.vstack(model.batches)


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(source, target, edit, is_forged=True):
    """``edit`` changes the head, the rows and the trials in place. A forger also mends the counts and the hashes."""
    members = members_of(source)
    head = json.loads(members.pop("certificate.json"))
    header, *rows = csv.reader(io.StringIO(members.pop("runs.csv").decode()))
    trials = [json.loads(members[f"trials/{k + 1}.json"]) for k in range(len(members))]
    edit(head, rows, trials)
    members = {
        f"trials/{k + 1}.json": json.dumps(each, separators=(",", ":")).encode() for k, each in enumerate(trials)
    }
    members["runs.csv"] = "".join(",".join(row) + "\n" for row in [header, *rows]).encode()
    if is_forged:
        head["calls"] = len(rows)
        head["sha256"] = {name: hashlib.sha256(content).hexdigest() for name, content in members.items()}
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in {"certificate.json": json.dumps(head), **members}.items():
            archive.writestr(name, content)
    return target


def deciding(head, trials):
    """The runs of the trial that certifies."""
    pairs = zip(head["trials"], trials)
    return next(each["runs"] for each, record in pairs if record["side"] == "upper" and not each["withdrawn"])


def a_failing_run(head, rows, trials):
    return next(row for row in deciding(head, trials) if float(rows[row][-1]) <= 0)


def test_the_file_is_plain_data_with_all_the_runs_in_order(study):
    path, result, inputs = study
    members = members_of(path)
    head = json.loads(members["certificate.json"])
    assert (head["format"], head["risk"], head["verdict"]) == (1, result.getCertificate().getRisk(), "certified")
    assert all(name.endswith((".json", ".csv")) for name in members)
    header, *rows = csv.reader(io.StringIO(members["runs.csv"].decode()))
    assert header == ["load", "gap", "mesh", "y0"]
    assert np.array_equal(np.array(rows, dtype=float)[:, :3], inputs)


def test_it_verifies_and_says_what_it_cannot_check(study, tmp_path):
    path, result, _ = study
    assert result.getCertificate().getParts()[1]["failures"] > 0
    verification = verifyCertificate(path)
    assert verification and verification.getVerdict() == "certified"
    assert f"at most {result.getCertificate().getUpperBound():.3g} " in str(verification)
    assert all(words in str(verification) for words in ("far zone", "other seed", "outputs are the solver's"))
    assert verifyCertificate(rewritten(path, tmp_path / "same.zip", lambda *_: None, is_forged=False))


def test_the_report_quotes_the_hash_of_the_file_even_from_a_stored_result(study, tmp_path):
    path, result, _ = study
    digest = hashlib.sha256(path.read_bytes()).hexdigest()
    twin = pickle.loads(pickle.dumps(result))
    assert writeCertificate(twin, tmp_path / "again.zip") == digest == verifyCertificate(path).getHash()
    otrare.writeReport(twin, tmp_path / "report.html")
    assert digest in (tmp_path / "report.html").read_text(encoding="utf-8")


def hide_a_failure(head, rows, trials):
    rows[a_failing_run(head, rows, trials)][-1] = "1.0"


def add_a_failure(head, rows, trials):
    rows[next(row for row in deciding(head, trials) if float(rows[row][-1]) > 0)][-1] = "-1.0"


def skip_a_failure(head, rows, trials):
    deciding(head, trials).remove(a_failing_run(head, rows, trials))


def move_a_run(head, rows, trials):
    rows[deciding(head, trials)[3]][1] = "0.125"


def repeat_a_draw(head, rows, trials):
    deciding(head, trials)[1] = deciding(head, trials)[0]


def drop_the_first_trial(head, rows, trials):
    del head["trials"][0], trials[0]


def credit_more_probes(head, rows, trials):
    head["search"]["probes"][0]["count"] += 20


@pytest.mark.parametrize(
    ("edit", "is_forged", "words"),
    [
        (lambda head, *_: head.update(risk=head["risk"] / 10), False, "risk has been altered"),
        (lambda head, *_: head.update(risk=head["risk"] * 2), False, "risk has been altered"),
        (lambda head, *_: head.update(confidence=0.99), False, "confidence has been altered"),
        (lambda head, *_: head.update(upperBound=head["upperBound"] * 0.99), False, "not the stated"),
        (lambda head, *_: head.update(verdict="refuted"), False, "is certified, not refuted"),
        (lambda head, *_: head["subject"]["event"]["conditions"][0].update(threshold=-1.0), False, "event.* altered"),
        (
            lambda head, *_: head["laws"]["marginals"][0].update(parameters=[0, 0.31, 0]),
            False,
            "laws have been altered",
        ),
        (lambda head, *_: head["subject"]["model"].update(label="mesh 2"), False, "label.* altered"),
        (hide_a_failure, False, "runs.csv has been altered"),
        (lambda head, rows, _: rows.pop(2), False, "a run is missing"),
        (lambda head, rows, _: rows.pop(), True, "is missing from runs.csv"),
        (add_a_failure, True, "upper bound of .* not the stated"),
        (skip_a_failure, True, "Draw \\d+ of trial \\d+ is not run"),
        (move_a_run, True, "Draw 4 of trial \\d+ is not run"),
        (repeat_a_draw, True, "One run stands for two draws"),
        (drop_the_first_trial, True, "a trial is missing"),
        (lambda head, rows, trials: trials[-1].update(chunks=5), True, "is not run"),
        (credit_more_probes, True, "credited with"),
    ],
)
def test_an_alteration_fails_with_its_cause(study, edit, is_forged, words, tmp_path):
    verification = verifyCertificate(rewritten(study[0], tmp_path / "altered.zip", edit, is_forged))
    assert not verification and verification.getVerdict() is None
    causes = " ".join(check["text"] for check in verification.asDict()["checks"] if not check["holds"])
    assert re.search(words, causes), causes


def test_the_solver_is_run_again_at_so_many_points(study):
    model, failure = beam()
    verification = verifyCertificate(study[0], failure, reruns=7)
    assert verification and model.calls == 7
    assert "outputs are the solver's" not in str(verification)


@pytest.mark.long
def test_a_rerun_shows_another_solver_or_a_forged_output(study, tmp_path):
    assert "another solver" in str(found := verifyCertificate(study[0], beam(0.01)[1], reruns=1)) and not found
    forged = rewritten(study[0], tmp_path / "forged.zip", hide_a_failure)
    assert verifyCertificate(forged)
    assert not verifyCertificate(forged, beam()[1], reruns=10_000)


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (normal_event("3.1 - x0"), "another model"),
        (event(symbolic("3 - x0"), ot.Normal(2), threshold=0.1), "another event: it has the condition"),
        (event(symbolic("3 - x0"), ot.Normal([0.0, 0.0], [1.0, 1.01])), "another law for"),
    ],
)
def test_another_study_fails_without_a_paid_run(other, words, tmp_path):
    writeCertificate(solve(Certification(normal_event("3 - x0"), 1e-4)), tmp_path / "plane.zip")
    assert verifyCertificate(tmp_path / "plane.zip", normal_event("3 - x0")).getVerdict() == "refuted"
    assert words in str(found := verifyCertificate(tmp_path / "plane.zip", other)) and not found


def with_member(name, content):
    def damage(source, target):
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for key, data in {**members_of(source), name: content()}.items():
                if data is not None:
                    archive.writestr(key, data)

    return damage


def flipped(source, target):
    data = bytearray(source.read_bytes())
    data[len(data) // 2] ^= 1
    target.write_bytes(data)


def vast(source, target):
    target.touch()
    os.truncate(target, 2**31)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda source, target: target.write_bytes(source.read_bytes()[:5000]), "damaged"),
        (lambda source, target: target.write_text("x;y\n1;2\n"), "is no certificate"),
        (flipped, "damaged"),
        (vast, "too large"),
        (with_member("runs.csv", lambda: b"0" * 2**25), "too large: runs.csv"),
        (with_member("runs.csv", lambda: None), "runs.csv is missing"),
        (with_member("runs.csv", lambda: b"a,b\n1,one\n"), "damaged"),
        (with_member("code.py", lambda: b"pass"), "does not list"),
        (with_member("certificate.json", lambda: None), "holds no certificate.json"),
        (with_member("certificate.json", lambda: b"[" * 10**5), "damaged"),
        (with_member("certificate.json", lambda: b'{"format": 2}'), "format 2.*upgrade"),
        (with_member("trials/1.json", lambda: b"{}"), "damaged"),
        (lambda source, target: rewritten(source, target, lambda head, *_: head.update(risk="low")), "risk must"),
    ],
)
def test_a_damaged_or_oversized_file_is_refused(study, damage, words, tmp_path):
    damage(study[0], tmp_path / "damaged.zip")
    with pytest.raises(ValueError, match=words):
        verifyCertificate(tmp_path / "damaged.zip")


def test_the_command_verifies_on_another_processor_and_loads_nothing_that_steers(study):
    script = "import sys; from otrare._cli.main import main; code = main(); print(*sys.modules); sys.exit(code)"
    environment = os.environ | {"OPENBLAS_CORETYPE": "Nehalem", "NPY_DISABLE_CPU_FEATURES": "AVX2 FMA3 X86_V3"}
    command = [sys.executable, "-c", script, "verify", str(study[0])]
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout
    assert printed.startswith("Verified") and "otrare._ledger" in printed
    steering = ("certification", "learning", "surrogates", "search", "sampling", "kriging", "particles", "study")
    assert not [name for name in steering if f"otrare._{name}" in printed.split()]


def union():
    inputs = ot.RandomVector(ot.Normal(2))
    first, second, third = (event(of("a b", text), inputs) for text in ("2.6 - a", "1.5 + a", "1.5 - b"))
    return ot.UnionEvent([first, ot.IntersectionEvent([second, third])])


def on(*marginals, copula=None):
    return event(symbolic("5 - x0 - x1"), joint(list(marginals), copula or ot.IndependentCopula(2)))


def crashing(formula):
    return event(Recorded(formula).function, ot.Normal(2))


CORRELATION = ot.CorrelationMatrix([[1, 0.5], [0.5, 1]])
KINDS = {
    "union": (union, 0.05, {}),
    "tables": (lambda: on(ot.Beta(2, 3, 0, 4), ot.Poisson(0.3)), 0.05, {}),
    "normal copula": (lambda: on(ot.Gumbel(0.3, 0), ot.Normal(), copula=ot.NormalCopula(CORRELATION)), 1e-2, {}),
    "Clayton copula": (lambda: on(ot.Normal(), ot.Normal(), copula=ot.ClaytonCopula(1.0)), 2e-2, {}),
    "rare switch": (lambda: event(symbolic("5 - x0 - 9 * x1"), joint([ot.Normal(), ot.Bernoulli(1e-4)])), 1e-3, {}),
    "crashes": (lambda: crashing(lambda x: np.where(x[:, 0] > 3, np.nan, 3 - x[:, 0])), 1e-2, {"NanPolicy": "failure"}),
    "scattered crashes": (
        lambda: crashing(lambda x: np.where(1e6 * x[:, 0] % 1 < 0.1, np.nan, 4 - x[:, 0])),
        1e-2,
        {"NanPolicy": "failure"},
    ),
    "no search": (lambda: normal_event("3 - x0"), 1e-2, {"ModeSearch": False}),
    "cut short": (lambda: normal_event("3 - x0"), 2e-3, {"MaximumCallsNumber": 75}),
    "no trial": (lambda: normal_event("3 - x0"), 2e-3, {"MaximumCallsNumber": 5}),
    "constant": (lambda: normal_event("1"), 0.1, {}),
}


@pytest.mark.parametrize("name", KINDS)
def test_any_study_verifies_with_its_own_verdict(name, tmp_path):
    make, risk, settings = KINDS[name]
    result = solve(Certification(make(), risk), **settings)
    writeCertificate(result, tmp_path / "study.zip")
    for verification in (
        verifyCertificate(tmp_path / "study.zip"),
        verifyCertificate(tmp_path / "study.zip", make(), 3),
    ):
        assert verification.getVerdict() == result.getCertificate().getVerdict(), verification
        assert "can map this law" not in str(verification)


def test_a_verdict_that_the_particles_steered_is_as_exact_as_any(tmp_path):
    result = solve(without_rules(Certification(normal_event("3 - x0"), 3 * tail(3)), Rule.SURROGATE))
    writeCertificate(result, tmp_path / "study.zip")
    assert verifyCertificate(tmp_path / "study.zip").getVerdict() == "certified"


@needs_recent_openturns
def test_a_law_that_is_no_plain_data_needs_the_study(tmp_path):
    failure = event(symbolic("6 - x0 - x1"), ot.Mixture([ot.Normal(2), ot.Normal([1.0, 1.0], [0.5, 0.5])]))
    writeCertificate(solve(Certification(failure, 1e-2)), path := tmp_path / "study.zip")
    assert "only the study can map this law" in str(verifyCertificate(path))
    assert verifyCertificate(path, failure)
    moved = rewritten(path, tmp_path / "moved.zip", move_a_run)
    assert "is not run" in str(verifyCertificate(moved, failure))


@needs_recent_openturns
def test_a_released_file_verifies():
    assert verifyCertificate(DATA / "certificate-1.zip").getVerdict() == "certified"


def test_mistakes_are_named(study, tmp_path):
    with pytest.raises(TypeError, match="for a Certification, got a WilksBoundResult"):
        writeCertificate(otrare.WilksBound.FromSample(range(100), 0.95, 0.95), tmp_path / "wilks.zip")
    with pytest.raises(ValueError, match="reruns is 3, but there is no event"):
        verifyCertificate(study[0], reruns=3)
    with pytest.raises(TypeError, match="path must be a file name, got 5"):
        verifyCertificate(5)
