"""Programs written against a release keep working, and what they stored opens whole."""

import io
import json
import lzma
import os
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import openturns as ot
import pytest
from helpers import DATA
from released.observe import observe, signatures

import otrare
from otrare._problem.compat import VERSION

RELEASES = sorted(folder for folder in DATA.iterdir() if folder.is_dir())


def read(release, name):
    return json.loads((release / name).read_text(encoding="utf-8"))


STORES = sorted(path for release in RELEASES for path in release.glob("pickles*.json"))
OBSERVED = {
    f"{path.parent.name} {name}": seen for path in STORES for name, seen in read(path.parent, path.name).items()
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)


def assert_holds(found, expected, place=""):
    """All that was there is still there; a later release may add to a dict."""
    if isinstance(expected, dict):
        assert expected.keys() <= found.keys(), place
        for key in expected:
            assert_holds(found[key], expected[key], f"{place}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), place
        for pair in zip(found, expected):
            assert_holds(*pair, place)
    else:
        # A Gaussian process is factorised anew, and another processor rounds otherwise.
        assert found == (pytest.approx(expected, rel=1e-4) if isinstance(expected, float) else expected), place


@each_release
def test_every_released_signature_still_takes_its_calls(release):
    current, promised = signatures(), read(release, "signatures.json")
    assert promised.keys() <= current.keys()
    for name, released in promised.items():
        if released is not None:
            kept, added = current[name][: len(released)], current[name][len(released) :]
            assert len(kept) == len(released), name
            # An argument that was required may have become optional.
            assert all(new[:2] == old[:2] and old[2] in (None, new[2]) for new, old in zip(kept, released)), name
            assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), name


@pytest.fixture(scope="module")
def pickles():
    if VERSION < (1, 28) or np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("OpenTURNS and numpy do not read the pickles of their later releases")
    stored = {path: pickle.loads(lzma.decompress(path.with_suffix(".xz").read_bytes())) for path in STORES}
    return {f"{path.parent.name} {name}": data for path in stored for name, data in stored[path].items()}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", OBSERVED)
def test_a_released_pickle_opens_whole_and_can_be_stored_again(name, pickles):
    subject = pickle.loads(pickles[name])
    if isinstance(subject, ot.Function) and sys.version_info[:2] != (3, 11):
        pytest.skip("OpenTURNS has stored it as the bytecode of Python 3.11")
    twin = pickle.loads(pickle.dumps(subject))
    assert_holds(observe(subject), OBSERVED[name])
    assert_holds(observe(twin), OBSERVED[name])


FIRST_THING = """
import os, pickle, sys, openturns, scipy.special
for data in pickle.load(sys.stdin.buffer):
    if not os.fork():
        print(repr(pickle.loads(data)).split(" at 0x")[0].splitlines()[0], flush=True)
        os._exit(0)
    os.wait()
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_pickle_opens_before_any_name_of_the_package_is_used(pickles):
    stored = [data for name, data in pickles.items() if name.startswith("0.1.0") or "particles" in name]
    script = subprocess.run([sys.executable, "-c", FIRST_THING], input=pickle.dumps(stored), capture_output=True)
    expected = [repr(pickle.loads(data)).split(" at 0x")[0].splitlines()[0] for data in stored]
    assert script.stdout.decode().splitlines() == expected, script.stderr.decode()


@each_release
def test_every_result_class_has_a_released_pickle(release, pickles):
    classes = [name.removeprefix("otrare.") for name in read(release, "signatures.json") if name.count(".") == 1]
    stored = [pickle.loads(data) for name, data in pickles.items() if name.startswith(release.name)]
    results = [getattr(otrare, name) for name in classes if name.endswith("Result")]
    assert all(any(isinstance(subject, result) for subject in stored) for result in results)


def test_a_released_result_names_the_release_that_ran_it(pickles):
    result = pickle.loads(pickles["0.1.0 particles"])
    assert result.asDict()["versions"] == {"otrare": "0.1.0", "openturns": None, "numpy": None}
    assert result.getEvent().getFunction()([1.0, 1.0])[0] == 2


@pytest.mark.parametrize(
    "name", [name for name in OBSERVED if not name.endswith(("indices", "algorithm", "planner", "failure modes"))]
)
def test_a_pickle_names_nothing_of_ours_but_its_loader(name, pickles):
    names = set()

    class Spy(pickle.Unpickler):
        def find_class(self, module, name):
            names.add((module, name))
            return super().find_class(module, name)

    Spy(io.BytesIO(pickle.dumps(pickle.loads(pickles[name])))).load()
    assert {(module, name) for module, name in names if not module.startswith("openturns")} <= {("otrare", "_load")}


@pytest.mark.parametrize("name", [name for name in OBSERVED if "modes" in name or "meta" in name or "kriging" in name])
def test_a_pickle_that_is_stored_again_holds_no_steering_object(name, pickles):
    data = pickle.dumps(pickle.loads(pickles[name]))
    strings = {argument for _, argument, _ in pickletools.genops(data) if isinstance(argument, str)}
    assert not strings & {"margin model", "series model", "features", "mode", "cell", "metamodel"}


def test_a_released_certificate_says_if_it_is_approximate_and_has_no_file(pickles, tmp_path):
    assert "confidence is approximate" in str(pickle.loads(pickles["0.2.0 certified by particles"]))
    with pytest.raises(ValueError, match="release before 0.3.0"):
        otrare.writeCertificate(pickle.loads(pickles["0.2.0 certification"]), tmp_path / "certificate.zip")
