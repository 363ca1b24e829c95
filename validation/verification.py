"""The time that a certificate takes to verify, beside that of its study."""

import tempfile
from pathlib import Path

from awkward_models import many_members
from common import seconds, solve, table

import otrare
from otrare import usecases

MODELS = {"Truss 0.14": lambda: usecases.Truss(0.14), "members-100": lambda: many_members(100, 10)}


def _row(name: str, path: Path) -> list:
    model = MODELS[name]()

    def certify():
        return solve(otrare.Certification(model.event, 3 * model.probability), Seed=0)

    otrare.writeCertificate(result := certify(), path)
    assert otrare.verifyCertificate(path)
    ratio = seconds(lambda: otrare.verifyCertificate(path)) / seconds(certify)
    return [name, result.getCallsNumber(), path.stat().st_size / 1e6, ratio]


def report(quick: bool) -> str:
    with tempfile.TemporaryDirectory() as scratch:
        rows = [_row(name, Path(scratch, "certificate.zip")) for name in list(MODELS)[: 1 if quick else None]]
    return f"""# Verification, measured

At three times the probability. Each time is the best of three, in the same process, and the models cost almost nothing.

{table(["model", "calls", "file, MB", "time to verify / time to certify"], rows)}"""
