"""The truss, by the methods of OpenTURNS and by ours."""

import openturns as ot

import otrare

truss = otrare.usecases.Truss(0.14)
event, model = truss.event, truss.model


def show(name, calls, estimate, variation=float("nan")):
    print(f"{name:<30}{calls:>9,}{estimate:>11.3g}{estimate / truss.probability - 1:>+9.1%}{variation:>9.1%}")


def simulate(name, algo, blocks, block_size, earlier_calls=0):
    algo.setMaximumOuterSampling(blocks)
    algo.setBlockSize(block_size)
    algo.run()
    result = algo.getResult()
    steps = algo.getStepsNumber() if isinstance(algo, ot.SubsetSampling) else 1
    calls = earlier_calls + min(result.getOuterSampling(), blocks) * block_size * steps
    show(name, calls, result.getProbabilityEstimate(), max(result.getCoefficientOfVariation(), 0))


print(f"{'method':<30}{'calls':>9}{'estimate':>11}{'error':>9}{'its CV':>9}")
simulate("Monte Carlo", ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment()), 20, 10_000)

before = event.getFunction().getEvaluationCallsNumber()
solver = ot.Cobyla()
solver.setStartingPoint(truss.distribution.getMean())
solver.setMaximumCallsNumber(2000)
form = ot.FORM(solver, event)
form.run()
form_calls = event.getFunction().getEvaluationCallsNumber() - before
show("FORM", form_calls, form.getResult().getEventProbability())
simulate("FORM importance sampling", ot.PostAnalyticalImportanceSampling(form.getResult()), 50, 100, form_calls)
simulate("Subset sampling", ot.SubsetSampling(event), 10, 200)

for method in (
    otrare.MovingParticles,
    otrare.ActiveKriging,
    otrare.MetaImportanceSampling,
    otrare.BayesianImportanceSampling,
):
    algo = method(event)
    algo.run()
    result = algo.getResult()
    show(method.__name__, result.getCallsNumber(), result.getProbabilityEstimate(), result.getCoefficientOfVariation())

algo = otrare.GaussianProcessBound(event)
algo.run()
show("GaussianProcessBound (bound)", algo.getResult().getCallsNumber(), algo.getResult().getBound())
