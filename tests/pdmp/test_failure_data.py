"""The failure data and the common causes of Open-PSA files, against closed forms and against SCRAM."""

import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import openturns as ot
import pytest
from helpers import assert_estimates, solve
from pdmp.psa_files import GROUPS, HOURS, TIME, YEARS, X, Y, defined, events, group, in_units, numbers, written

import otrare

needs_scram = pytest.mark.skipif(not shutil.which("scram"), reason="needs Debian's scram")


def down_for(hours, *paths, horizon=1000.0):
    event = otrare.PDMPEvent(otrare.PDMPModel.ImportFromOpenPSA(horizon, *paths), "downtime", ot.Greater(), hours)
    return solve(otrare.PDMPImportanceSampling(event), MaximumCallsNumber=1500)


@pytest.mark.parametrize(
    ("expression", "hours", "truth"),
    [
        (f"<lognormal-deviate>{numbers(1e-4, 3, 0.95)}</lognormal-deviate>", 0, 1e-4),
        (f'<exponential><parameter name="rate"/>{TIME}</exponential>', 400, -np.expm1(-6e-4)),
        (f"<exponential>{numbers(1e-6, 24)}</exponential>", 400, -np.expm1(-24e-6)),
        (f"<GLM>{numbers(1e-4, 1e-7, 0.01)}{TIME}</GLM>", 100, 1.9e-4 / np.e),
        (f"<Weibull>{numbers(1e4, 3, 200)}{TIME}</Weibull>", 0, -np.expm1(-(0.08**3))),
        (f"<periodic-test>{numbers(1e-7, 300, 100)}{TIME}</periodic-test>", 250, 3 * 50e-7),
        (f"<periodic-test>{numbers(1e-7, 0.1, 2000, 500)}{TIME}</periodic-test>", 400, (110 + 100) * 1e-7),
    ],
)
def test_each_kind_of_basic_event(tmp_path, expression, hours, truth):
    assert_estimates(down_for(hours, written(tmp_path, '<basic-event name="A"/>', defined(A=expression))), truth, 0.08)


def test_a_beta_factor(tmp_path):
    path = written(tmp_path, events("and", "ABC"), GROUPS[0])
    assert otrare.FaultTree.ImportFromOpenPSA(path).getMinimalCutSets() == [["[A B C]"], ["[A]", "[B]", "[C]"]]
    assert_estimates(down_for(0, path), 1e-4 + 1.9e-3**3, 0.05)


def by_scram(*paths):
    options = ["--probability", "true", "--ccf", "true", "--mission-time", "1000"]
    report = ElementTree.fromstring(subprocess.run(["scram", *options, *paths], check=True, capture_output=True).stdout)
    sets = {
        frozenset(each.get("name") or f"[{' '.join(member.get('name') for member in each)}]" for each in product)
        for product in report.iter("product")
    }
    return sets, float(next(report.iter("sum-of-products")).get("probability"))


@needs_scram
@pytest.mark.parametrize("case", [*range(len(GROUPS)), "TwoTrain/common_cause", "Chinese/chinese*", "BSCU/BSCU"])
def test_cut_sets_and_probabilities_equal_those_of_scram(tmp_path, case):
    if isinstance(case, int):
        paths = [written(tmp_path, events('atleast min="2"', "ABC"), GROUPS[case])]
    else:
        paths = sorted(Path("/usr/share/scram/input").glob(f"{case}.xml"))
    sets, probability = by_scram(*paths)
    assert set(map(frozenset, otrare.FaultTree.ImportFromOpenPSA(*paths).getMinimalCutSets())) == sets
    assert otrare.FaultTree.ImportFromOpenPSA(*paths).computeProbability(1000) == pytest.approx(probability, rel=1e-5)
    assert_estimates(down_for(0, *paths), probability, 0.05)


def test_a_misspelt_event_is_told_of(tmp_path):
    path = written(tmp_path, events("and", ["A", "power"]), defined(A=numbers(0.1), Power=numbers(0.1)))
    with pytest.warns(UserWarning, match="power is not defined.*Is it Power"):
        otrare.FaultTree.ImportFromOpenPSA(path)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match=r"\['power'\] have none"):
        otrare.PDMPModel.ImportFromOpenPSA(1.0, path)


@pytest.mark.parametrize(("value", "sets"), [("0", [["A"]]), ("true", [])])
def test_a_house_event_may_be_negated(tmp_path, value, sets):
    house = f'<model-data><define-house-event name="H"><constant value="{value}"/></define-house-event></model-data>'
    path = written(tmp_path, '<and><basic-event name="A"/><not><house-event name="H"/></not></and>', house)
    assert otrare.FaultTree.ImportFromOpenPSA(path).getMinimalCutSets() == sets


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (defined(A=numbers(1.5)), "a probability must be between 0 and 1, got 1.5"),
        (defined(A='<parameter name="lambda"/>'), "the parameter lambda is not defined"),
        (defined(A=f"<div>{numbers(1, 0)}</div>"), "<div> has no finite value"),
        (defined(A=f"<periodic-test>{numbers(*[1] * 10)}{TIME}</periodic-test>"), "not supported, with these 11"),
        (defined(A='<parameter name="rate"/>').replace(numbers(2), '<parameter name="rate"/>'), "depends on itself"),
        (group("phi-factor", {1: 1.0}), "the model phi-factor"),
        (group("MGL", {3: 0.1}), "needs factors from level 2"),
        (group("beta-factor", {3: 1.1}), "must be between 0 and 1"),
    ],
)
def test_bad_data_is_refused_with_its_line(tmp_path, data, words):
    with pytest.raises(ValueError, match=f"line 1: .*{words}"):
        otrare.PDMPModel.ImportFromOpenPSA(1000.0, written(tmp_path, '<basic-event name="A"/>', data))


@pytest.mark.parametrize(
    ("expression", "parameters", "horizon", "hazard"),
    [
        (f"<exponential>{X}{HOURS}</exponential>", {"x": ("years-1", 0.002)}, 4380, 0.001),
        (f"<exponential>{X}{TIME}</exponential>", {"x": ("fit", 300)}, 1000, 3e-4),
        (f"<exponential>{X}{YEARS}</exponential>", {"x": ("years-1", 0.002)}, 3, 0.006),
        (f"<exponential>{X}{YEARS}</exponential>", {"x": ("FIT", 100)}, 2, 1.752e-3),
        (f"<exponential>{X}{Y}</exponential>", {"x": ("hours-1", 1e-7), "y": ("years", 2)}, 10, 1.752e-3),
        (f"<Weibull>{X}{numbers(2, 0)}{HOURS}</Weibull>", {"x": ("years", 40)}, 8760, 40.0**-2),
        (
            f"<exponential>{X}{HOURS}</exponential>",
            {"x": ("years-1", f"<div>{numbers(1)}{Y}</div>"), "y": ("years", 500)},
            8760,
            0.002,
        ),
    ],
)
def test_units_are_converted(tmp_path, expression, parameters, horizon, hazard):
    result = down_for(0, in_units(tmp_path, expression, **parameters), horizon=horizon)
    assert_estimates(result, -np.expm1(-hazard), 0.05)


@pytest.mark.parametrize(
    ("expression", "unit", "words"),
    [
        (f"<exponential>{X}{TIME}</exponential>", "years-1", "0.1 years-1, so its argument 2, 1000, could be in"),
        (f"<exponential><div>{X}{numbers(8760)}</div>{HOURS}</exponential>", "years-1", "may or may not convert"),
        (f"<exponential>{X}{HOURS}</exponential>", "years", "argument 1 of <exponential> must be a rate, got 0.1 y"),
        (f"<exponential>{X}{HOURS}</exponential>", "days-1", "unit must be one of .* got 'days-1'"),
        (f'<exponential><parameter name="x" unit="fit"/>{HOURS}</exponential>', "hours-1", "x has the unit fit"),
        (f"<Weibull>{X}{numbers(2)}{HOURS}{YEARS}</Weibull>", "hours", "mission time must be in hours, got years"),
        (f'<exponential unit="years">{X}{TIME}</exponential>', "float", "<exponential> can have no unit"),
        (X, "years-1", "a probability or a factor can have no unit of time"),
    ],
)
def test_units_that_leave_a_doubt_are_refused(tmp_path, expression, unit, words):
    with pytest.raises(ValueError, match=f"line 1: .*{words}"):
        otrare.PDMPModel.ImportFromOpenPSA(1000.0, in_units(tmp_path, expression, x=(unit, 0.1)))


def test_a_group_may_have_a_member_that_the_tree_does_not_use(tmp_path):
    assert_estimates(down_for(0, written(tmp_path, events("and", "AB"), GROUPS[0])), 1e-4 + 1.9e-3**2, 0.05)
