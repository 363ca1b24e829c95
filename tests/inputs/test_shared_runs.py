"""One point is one run of the solver. The runs are counted inside the models."""

import functools
import multiprocessing
import sys
import threading
import weakref
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import openturns as ot
import pytest
from helpers import event, needs_recent_openturns, of, solve

import otrare
from otrare._evaluation import Models
from otrare._problem import Problem, compat

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RUNS = []
X = ot.RandomVector(ot.Normal(2))
POINTS = np.array([[1.0, 2.0], [-3.0, 0.5]])


@pytest.fixture(autouse=True)
def no_runs_yet():
    RUNS.clear()


def plain(x, scale=1.0):
    RUNS.append(x[0])
    return [scale * x[0], scale * x[1], scale * (x[0] - x[1])]


class Session:
    """As that of a solver: there is one, and it cannot be pickled."""

    def __init__(self, scale=1.0):
        self.scale = scale

    def __deepcopy__(self, memo):
        return self

    def __reduce__(self):
        raise TypeError("a session cannot be pickled")


def closure(scale=1.0):
    session = Session(scale)
    return lambda x: plain(x, session.scale)


class Solver:
    def __init__(self, scale=1.0):
        self.session = Session(scale)
        self.mesh = np.arange(5.0), ot.Normal(), {"steel": [1, 2]}
        self.solved = 0

    def solve(self, x):
        self.solved += 1
        return plain(x, self.session.scale)


class Subclass(ot.OpenTURNSPythonFunction):
    def __init__(self, scale=1.0):
        super().__init__(2, 3)
        self.solver = Solver(scale)

    def _exec(self, x):
        return self.solver.solve(x)


def with_outputs(function):
    return ot.PythonFunction(2, 3, function)


def parametric(scale=1.0):
    return ot.ParametricFunction(ot.PythonFunction(3, 3, lambda x: plain([x[0], x[2]], x[1])), [1], [scale])


SOLVERS = {
    "function": lambda scale=1.0: with_outputs(functools.partial(plain, scale=scale)),
    "closure": lambda scale=1.0: with_outputs(closure(scale)),
    "method": lambda scale=1.0: with_outputs(Solver(scale).solve),
    "subclass": lambda scale=1.0: ot.Function(Subclass(scale)),
    "samples": lambda scale=1.0: ot.PythonFunction(2, 3, func_sample=lambda s: [plain(x, scale) for x in s]),
    "parametric": parametric,
    "memoized": lambda scale=1.0: ot.MemoizeFunction(with_outputs(closure(scale))),
}


def above(vector):
    return ot.ThresholdEvent(vector, ot.Greater(), 2.0)


def union(functions):
    return ot.UnionEvent([event(function, X, ot.Greater(), 2.0) for function in functions])


def criteria(solver):
    return [ot.ComposedFunction(of("a b c", name), solver) for name in "abc"]


def marginals(function):
    return [function.getMarginal(k) for k in range(function.getOutputDimension())]


def chain(solver):
    if compat.VERSION < (1, 27):
        pytest.skip("this OpenTURNS makes no union of chains")
    results = ot.CompositeRandomVector(solver, X)
    return ot.UnionEvent([above(ot.CompositeRandomVector(of("a b c", name), results)) for name in "abc"])


def nested(solver):
    first, second, third = (event(each, X, ot.Greater(), 2.0) for each in marginals(solver))
    mixed = event(criteria(solver)[2], X, ot.Greater(), 2.0)
    return ot.UnionEvent([first, ot.UnionEvent([second, ot.IntersectionEvent([third, mixed])])])


def level_sets(solver):
    if compat.VERSION < (1, 22):
        pytest.skip("this OpenTURNS joins only two domains")
    sets = [ot.LevelSet(of("a b c", name), ot.Greater(), 2.0) for name in "abc"]
    return ot.DomainEvent(ot.CompositeRandomVector(solver, X), ot.DomainUnion(sets))


EVENTS = {
    "marginals": lambda solver: union(marginals(solver)),
    "criteria": lambda solver: union(criteria(solver)),
    "python criteria": lambda solver: union(
        ot.ComposedFunction(ot.PythonFunction(3, 1, lambda y, k=k: [y[k]]), solver) for k in range(3)
    ),
    "marginals of a composition": lambda solver: union(
        marginals(ot.ComposedFunction(ot.PythonFunction(3, 3, lambda y: y), solver))
    ),
    "prepared inputs": lambda solver: union(
        ot.ComposedFunction(each, of("u v", "u", "v")) for each in marginals(solver)
    ),
    "aggregate": lambda solver: otrare.buildAnyExceedanceEvent(ot.AggregatedFunction(criteria(solver)), X, 2.0),
    "chain": chain,
    "nested": nested,
    "level sets": level_sets,
}


def margins(subject):
    problem = Problem(subject)
    return problem.margins(Models(problem)(POINTS))


def short_run(subject, **settings):
    return solve(otrare.MovingParticles(subject), Seed=1, MaximumCallsNumber=60, **settings)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("shape", EVENTS)
def test_a_point_is_one_run(shape, solver):
    subject = EVENTS[shape](SOLVERS[solver]())
    problem = Problem(subject)
    models = Models(problem)
    assert (RUNS, models.warnings) == ([], [])
    found = problem.margins(models(POINTS))
    assert len(RUNS) == len(POINTS)
    assert found[:, :3] == pytest.approx(2 - np.array([plain(x) for x in POINTS]))


@pytest.mark.parametrize("shape", ["marginals", "criteria"])
def test_a_study_reports_the_runs_that_it_made_each_time(shape):
    subject = EVENTS[shape](SOLVERS["method"]())
    algo = otrare.MovingParticles(subject)
    results = [solve(algo, Seed=1, MaximumCallsNumber=60), solve(algo, Seed=2), short_run(subject)]
    assert len(RUNS) == sum(result.getCallsNumber() for result in results) > 0


def test_a_difference_of_two_outputs_is_one_run():
    resistance, load, _ = marginals(SOLVERS["method"]())
    assert margins(union([resistance - load])).tolist() == [[3], [5.5]]
    assert len(RUNS) == len(POINTS)


def test_random_parameters_do_not_hide_the_solver():
    compound = getattr(ot, "CompoundRandomVector", None) or getattr(ot, "DeconditionedRandomVector", None)
    inputs = (compound or ot.ConditionalRandomVector)(ot.Normal(), ot.RandomVector(ot.Dirac([0.0, 1.0])))
    solver = ot.PythonFunction(1, 3, lambda x: plain([x[0], 0.0]))
    result = short_run(otrare.buildAnyExceedanceEvent(ot.AggregatedFunction(criteria(solver)), inputs, 2.0))
    assert len(RUNS) == result.getCallsNumber()


class Forgetful:
    """Its pickle leaves out what sets it apart."""

    def __init__(self, scale=1.0):
        self.scale = scale

    def __getstate__(self):
        return {"version": 1}

    def __deepcopy__(self, memo):
        return Forgetful(self.scale)

    def __call__(self, x):
        return plain(x, self.scale)


class Slotted:
    __slots__ = ("scale",)

    def __init__(self, scale):
        self.scale = np.append(np.zeros(5000), scale)

    def __call__(self, x):
        return plain(x, self.scale[-1])


class WithLaw:
    def __init__(self, scale):
        self.law = ot.Dirac(scale)

    def __call__(self, x):
        return plain(x, self.law.getParameter()[0])


LOOKALIKES = SOLVERS | {
    kind.__name__: lambda scale, kind=kind: with_outputs(kind(scale)) for kind in (Forgetful, Slotted, WithLaw)
}


@pytest.mark.parametrize("solver", LOOKALIKES)
@pytest.mark.parametrize("members", [marginals, criteria])
def test_models_that_differ_in_their_last_digit_stay_two(members, solver):
    scales = [1.0, 1.0 + 2.0**-52]
    problem = Problem(union(members(LOOKALIKES[solver](scale))[0] for scale in scales))
    outputs = Models(problem)(POINTS)
    assert [outputs[0, condition.output] for condition in problem.conditions] == scales


def test_state_that_changes_between_two_marginals_makes_two_models():
    solver = Slotted(1.0)
    function = with_outputs(solver)
    first = function.getMarginal(0)
    solver.scale[-1] = 5.0
    assert margins(union([first, function.getMarginal(0)]))[0].tolist() == [1, -3]


def test_models_that_are_set_apart_after_the_study_is_built_stay_two():
    settings = [{"scale": 1.0}, {"scale": 1.0}]
    solvers = [with_outputs(lambda x, own=own: plain(x, own["scale"])) for own in settings]
    problem = Problem(union(solver.getMarginal(0) for solver in solvers))
    settings[1]["scale"] = 5.0
    assert problem.margins(Models(problem)(POINTS))[0].tolist() == [1, -3]


def test_objects_whose_state_is_kept_elsewhere_stay_two():
    scales = weakref.WeakKeyDictionary()

    class Blank:
        def __call__(self, x):
            return plain(x, scales[self])

    solvers = [Blank(), Blank()]
    scales.update(zip(solvers, (1.0, 5.0)))
    assert margins(union(criteria(with_outputs(solver))[0] for solver in solvers))[0].tolist() == [1, -3]


def test_one_solver_at_two_points_runs_at_both():
    first = SOLVERS["closure"]().getMarginal(0)
    assert margins(union([first, ot.ComposedFunction(first, of("u v", "v", "u"))]))[1].tolist() == [5, 1.5]


class Reconnecting:
    """Each copy opens a session of its own."""

    def __init__(self):
        self.lock = threading.Lock()

    def __reduce__(self):
        return Reconnecting, ()

    def __call__(self, x):
        return plain(x)


UNSHARED = {
    "sessions": lambda: union(marginals(with_outputs(Reconnecting()))),
    "wrappers": lambda: union(ot.PythonFunction(2, 1, lambda x, k=k: [plain(x)[k]]) for k in range(3)),
    "product": lambda: union([functools.reduce(lambda a, b: ot.Function(a * b), marginals(with_outputs(plain)))]),
}


@pytest.mark.parametrize("name", UNSHARED)
def test_runs_that_cannot_be_shared_are_announced_before_the_first(name):
    with pytest.raises(UserWarning, match="same code 3 times.*buildAnyExceedanceEvent"):
        short_run(UNSHARED[name]())
    assert RUNS == []
    with pytest.warns(UserWarning, match="same code 3 times"):
        result = short_run(UNSHARED[name]())
    assert len(RUNS) == 3 * result.getCallsNumber()
    assert "same code 3 times" in result.getWarnings()[0]


def test_two_solvers_of_different_code_draw_no_warning():
    short_run(union([ot.PythonFunction(2, 1, lambda x: [x[0]]), ot.PythonFunction(2, 1, lambda x: [x[1]])]))


def test_gradients_that_cannot_be_shared_are_announced():
    solver = ot.PythonFunction(2, 3, plain, gradient=lambda x: [[1.0, 0.0, 1.0], [0.0, 1.0, -1.0]])
    with pytest.raises(UserWarning, match="useGradient.*3 times"):
        solve(otrare.Certification(union(criteria(solver)), 0.5), UseGradient=True)
    assert RUNS == []


@pytest.mark.parametrize("shape", ["marginals", "criteria"])
def test_threads_share_the_run(shape):
    with ThreadPoolExecutor(2) as pool:
        result = short_run(EVENTS[shape](SOLVERS["closure"]()), Executor=pool)
    assert len(RUNS) == result.getCallsNumber()


@pytest.mark.skipif(sys.platform == "win32", reason="needs sh")
@pytest.mark.parametrize("shape", ["marginals", "criteria"])
def test_a_command_runs_once_a_point_in_worker_processes(shape, tmp_path):
    log = tmp_path / "runs.txt"
    command = ["sh", "-c", f"echo run >> '{log}'; echo a @u@ b @v@ c 0"]
    solver = otrare.buildCommandModel(command, ["u", "v"], [], {name: name + r" (\S+)" for name in "abc"})
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = short_run(EVENTS[shape](solver), Executor=pool)
    assert len(log.read_text().split()) == result.getCallsNumber() > 0


@needs_recent_openturns
def test_a_run_made_elsewhere_is_told_once():
    algo = otrare.MovingParticles(union(marginals(SOLVERS["closure"]())))
    points = algo.ask(4)
    algo.tell(points, [plain(x) for x in points])
    assert algo.ask(4)[0] != points[0]
    assert len(RUNS) == 4


@pytest.mark.parametrize("shape", ["marginals", "criteria"])
def test_a_rerun_is_one_run(shape, tmp_path):
    subject = EVENTS[shape](SOLVERS["closure"]())
    otrare.writeCertificate(solve(otrare.Certification(subject, 0.5), Seed=1), tmp_path / "certificate.zip")
    RUNS.clear()
    assert otrare.verifyCertificate(tmp_path / "certificate.zip", subject, reruns=5)
    assert len(RUNS) == 5


@needs_recent_openturns
def test_building_a_study_neither_saves_nor_prints_each_member(monkeypatch, tmp_path):
    def operations(size):
        subject = union(marginals(ot.PythonFunction(2, size, lambda x: [x[0]] * size)))
        counted.clear()
        solve(otrare.MovingParticles(subject), Journal=tmp_path / f"{size}.journal", StopCallback=lambda: True)
        return len(counted)

    counted = []
    for owner, name in ((compat, "_save"), (ot.Evaluation, "__repr__"), (ot.RandomVector, "__repr__")):
        usual = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, usual=usual: counted.append(1) or usual(*a))
    assert operations(40) == operations(4)
