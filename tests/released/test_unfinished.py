"""Studies that release 0.2.0 left unfinished go on from their journals."""

import json
import zipfile

import numpy as np
import pytest
from helpers import DATA, Recorded, inside, needs_recent_openturns
from released.test_journals import unpack
from released.write_unfinished import PROBABILITY, margin, study

import otrare

pytestmark = needs_recent_openturns


def resume(name, folder):
    """The runs that the journal had, those that were paid for, and the result."""
    path = unpack(f"unfinished-{name}.journal", folder, DATA / "0.2.0")
    before = np.array(otrare.Journal(path).getInputSample())
    algorithm, _ = study(name, (model := Recorded(margin, 3)).function)
    algorithm.setJournal(path, "plane", batched=True)
    algorithm.run()
    paid = np.vstack(model.batches)
    assert not np.isin(paid[:, 0], before[:, 0]).any()
    assert inside(PROBABILITY, algorithm.getResult().getConfidenceInterval(0.999))
    return before, paid, algorithm.getResult()


def test_a_certification_learns_from_its_runs_and_leaves_their_shares_spent(tmp_path):
    _, paid, result = resume("certification", tmp_path)
    assert result.getCertificate().isCertified()
    assert "learning" not in result.getCallsByPurpose()
    assert (
        len(paid) <= result.getCallsByPurpose()["check"] + 25
    )  # its probes serve again, and the second order adds some
    otrare.writeCertificate(result, tmp_path / "certificate.zip")
    with zipfile.ZipFile(tmp_path / "certificate.zip") as archive:
        records = [json.loads(archive.read(name)) for name in archive.namelist() if name.startswith("trials")]
    assert {record["side"] for record in records} == {"upper", "lower"}
    assert min(record["rank"] for record in records) == 2
    assert otrare.verifyCertificate(tmp_path / "certificate.zip")


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_particles_go_on_where_they_were(tmp_path):
    before, paid, result = resume("particles", tmp_path)
    assert len(before) + len(paid) == result.getCallsNumber()
