"""Results that a release stored still open, whole. The files hold one result of each algorithm; never rewrite them."""

import inspect
import json
import lzma
import pickle

import numpy as np
import pytest
from helpers import DATA

import otrare
from otrare._problem.compat import VERSION
from otrare._results.updated import Updated

FIGURES = json.loads((DATA / "format-1.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def stored():
    if VERSION < (1, 28) or np.lib.NumpyVersion(np.__version__) < "2.0.0":
        pytest.skip("OpenTURNS and numpy do not read the pickles of their later releases")
    return pickle.loads(lzma.decompress((DATA / "format-1.pickle.xz").read_bytes()))


@pytest.mark.parametrize("name", FIGURES)
def test_format_1_keeps_its_figures_and_its_methods(name, stored, tmp_path):
    result = stored[name]
    figures = result.asDict()
    for key in FIGURES[name].keys() - {"format", "versions"}:
        expected = FIGURES[name][key]
        is_numeric = np.asarray(expected).dtype.kind == "f"
        assert figures[key] == (pytest.approx(np.array(expected), rel=1e-9) if is_numeric else expected)
    for member, function in inspect.getmembers(type(result), inspect.isfunction):
        if member.endswith("AgainstTime") or hasattr(Updated, member):
            continue  # of processes and observations, which that release did not take
        if isinstance(result, otrare.PDMPResult) and member.endswith(("WeightedFailureSample", "Domain", "Factors")):
            with pytest.raises(ValueError, match="a dynamic system has no sample"):
                function(result)
        elif member.startswith(("get", "is", "draw")) and function.__module__.startswith("otrare"):
            _, *arguments = inspect.signature(function).parameters.values()
            if all(argument.default is not argument.empty for argument in arguments):
                assert function(result) is not None
    otrare.writeReport(result, tmp_path / "report.html")
    assert name in (tmp_path / "report.html").read_text(encoding="utf-8")
