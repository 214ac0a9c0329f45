"""OpenTURNS's AK-MCS on a case: Kriging, the U function, and a Monte Carlo population.

It starts from a Latin hypercube as large and as wide as that of active_learning, and stops when U
is at least 2 on the whole population, as Echard, Gayton and Lemaire do. Where failure is too rare
for that, the population is an importance sample at the true design point, which costs it no call.
"""

import re
import time

import numpy as np
import openturns as ot
import openturns.experimental as experimental

FAILURES, MOST_SAMPLES = 400, 200_000  # for a coefficient of variation of 5%
WEIGHTED_SAMPLES = 6000  # about the same
MOST_CALLS, MOST_SECONDS = 300, 60


def marginal(entry):
    mean = entry["mean"]
    std = entry.get("std") or entry["cov"] * mean
    if entry["dist"] == "normal":
        return ot.Normal(mean, std)
    given = {"gumbel": ot.GumbelMuSigma, "lognormal": ot.LogNormalMuSigma}[entry["dist"]]
    return given(mean, std).getDistribution()


def shifted(event, joint):
    """Normals at the true model's design point, as wide as the variables are there."""
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(joint.getMean())
    form = ot.FORM(solver, event)
    form.run()
    u = np.array(form.getResult().getStandardSpaceDesignPoint())
    centre, low, high = np.array(
        joint.getInverseIsoProbabilisticTransformation()([u, u - 1, u + 1])
    )
    return ot.Normal(centre, 1.1 * (high - low) / 2)


def ak_mcs(case, seed):
    """pf, the calls, the seconds, and whether its criterion ended it."""
    ot.RandomGenerator.SetSeed(seed)
    names, calls, began = [*case.random], [], time.process_time()
    sign, limit = re.fullmatch(r"y ([<>]) (\S+)", case.failure["fails"]).groups()

    def respond(point):
        calls.append(point)
        return [case.outputs_at(dict(zip(names, point, strict=True)))["y"]]

    model = ot.PythonFunction(len(names), 1, respond)
    joint = ot.JointDistribution([marginal(entry) for entry in case.random.values()])
    reach = min(np.sqrt(3 + 48 / len(names)), 4.5)
    box = ot.JointDistribution([ot.Uniform(-reach, reach)] * len(names))
    spread = ot.LHSExperiment(box, max(12, 2 * len(names) + 2)).generate()
    points = joint.getInverseIsoProbabilisticTransformation()(spread)
    covariance = ot.MaternModel(np.array(joint.getStandardDeviation()), [1.0], 2.5)
    basis = ot.ConstantBasisFactory(len(names)).build()
    fitter = ot.GaussianProcessFitter(points, model(points), covariance, basis)
    output = ot.CompositeRandomVector(model, ot.RandomVector(joint))
    event = ot.ThresholdEvent(output, ot.Less() if sign == "<" else ot.Greater(), float(limit))
    count, experiment = round(FAILURES / case.pf), ot.MonteCarloExperiment()
    if count > MOST_SAMPLES:
        count, experiment = WEIGHTED_SAMPLES, ot.ImportanceSamplingExperiment(shifted(event, joint))
        del calls[len(points) :]
    sampling = ot.ProbabilitySimulationAlgorithm(event, experiment)
    sampling.setBlockSize(count)
    sampling.setMaximumOuterSampling(1)
    criterion = experimental.ActiveLearningUFunction(float(limit), 2.0)
    algorithm = experimental.ActiveLearningReliabilityAlgorithm(fitter, sampling, criterion)
    algorithm.setConvergenceCriterion(algorithm.ACTIVE_LEARNING)
    algorithm.setSimulationAlgorithmSeed(seed)
    algorithm.setMaximumIterations(MOST_CALLS - len(calls))
    algorithm.setStopCallback(lambda: time.process_time() - began > MOST_SECONDS)
    algorithm.run()
    result = algorithm.getResult()
    seconds = time.process_time() - began
    has_ended = result.getHasConverged() and seconds < MOST_SECONDS and len(calls) < MOST_CALLS
    return result.getProbabilityEstimate(), len(calls), seconds, has_ended
