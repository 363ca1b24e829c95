"""Stores what only the engines of release 0.2.0 could: python write_unfinished.py FOLDER, with that release installed.

These are studies that were cut short, and results that hold its surrogates and its trials.
"""

import lzma
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import openturns as ot
from scipy import stats

import otrare

PROBABILITY = stats.norm.sf(3.5)


def study(name, function):
    """The algorithm, and the budget that cuts it short."""
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(3)))
    event = ot.ThresholdEvent(output, ot.LessOrEqual(), 0.0)
    if name == "certification":
        return otrare.Certification(event, 1.5 * PROBABILITY), 110
    return otrare.MovingParticles(event), 2200


def margin(x):
    return 3.5 - np.sum(x, axis=1, keepdims=True) / 3**0.5


def write_journal(name, folder):
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, f"unfinished-{name}.journal")
        algorithm, calls = study(name, ot.PythonFunction(3, 1, func_sample=lambda x: margin(np.array(x))))
        algorithm.setJournal(path, "plane", batched=True)
        algorithm.setSeed(1)
        algorithm.setStopCallback(lambda: algorithm.getResult().getCallsNumber() >= calls)
        algorithm.run()
        print(algorithm.getResult())
        (folder / f"{path.name}.xz").write_bytes(lzma.compress(path.read_bytes()))


def results():
    from write_fixtures import NORMAL, formula, solve

    hidden = formula("min(4.5 - a, 100 * (3 - b))")
    wide = ot.SymbolicFunction(list("abcd"), ["min(4.5 - a, 100 * (3 - b))"])
    event = otrare.MovingParticles(hidden, NORMAL).getEvent()
    found = {
        "process and modes": solve(otrare.MetaImportanceSampling(wide, ot.Normal(4)), 150),
        "modes alone": solve(otrare.MetaImportanceSampling(formula("a > 3 ? -1 : 1"), NORMAL), 300),
        "refuted": solve(otrare.Certification(event, 1e-4), 500).getCertificate(),
    }
    found["metamodel with modes"] = found["process and modes"].getMetaModel()
    sys.modules["otrare._certification.study"]._WIDEST_BORDER = 0
    found["certified by particles"] = solve(otrare.Certification(event, 1e-2), 20_000).getCertificate()
    return found


if __name__ == "__main__":
    from observe import observe
    from write_fixtures import write_lines

    warnings.simplefilter("ignore")
    folder = Path(sys.argv[1])
    for name in ("certification", "particles"):
        write_journal(name, folder)
    pickles = {name: pickle.dumps(subject) for name, subject in results().items()}
    (folder / "pickles-of-engines.xz").write_bytes(lzma.compress(pickle.dumps(pickles)))
    observed = {name: observe(pickle.loads(data)) for name, data in pickles.items()}
    write_lines(folder / "pickles-of-engines.json", observed)
