"""The steering rules that a measurement can switch off, to see what each is worth. No bound rests on any of them."""

from enum import Enum


class Rule(Enum):
    # The search
    SPREAD_PROBES = "The first probes are chosen among several draws, to point in different directions"
    SWEEP_INPUTS = "Each of the first probes has one input at about the reliability index"
    NARROW_PROBES = "Probes are drawn less wide when most calls lead back to known modes"
    LEANING_MODES = "The search goes on for longer among modes that share a load"
    # Learning
    CLOSE_PAIRS = "The initial design has close pairs of runs, which show noise"
    FIRST_FAILURE = "A sure surrogate that has seen no failure runs a point at which it expects one"
    NEAR_PROBES = "Safe probes that are not far out join the design"
    YOUNG_PIECE = "A piece of the surrogate with few runs gets more around its deepest one"
    HIDDEN_PIECE = "A run for a piece that another may hide is moved into the failures"
    # The check of an estimate
    WIDER_BORDER = "The border grows to hold the failures that the surrogate has missed"
    HEAVIEST_FAILURES = "The heaviest failures of a stage that is given up are followed down to their modes"
    SECOND_SEARCH = "The search is taken up again once the check has measured the probability"
    GIVE_UP_PROCESS = "A process is given up after two poor stages of the check"
    # Certification
    SURROGATE = "A surrogate is tried before the particles"
    HARMLESS = "A surrogate need not settle if the probability is far below the risk"
    PROBE_ERRORS = "A surrogate that errs widely at the probes must settle all the same"
    SHARPEN = "Near the risk, the surrogate learns for longer"
    REFUTE_FIRST = "The search waits, or pauses, while the risk looks sure to be refuted"
    CORE_RUNS = "A few runs are made where failures are expected, beside those in the border"
    CORRECTED_PLAN = "A plan allows for the rate at which earlier draws have failed"
    WIDE_IF_ROUGH = "A rough surrogate gets a wider border"
    SURPRISE = "A trial is withdrawn if a run is far from its prediction"
    OUTER_FAILURE = "A trial is withdrawn if too many runs fail in the outer part of its border"
    STRAY_FAILURES = "A trial is withdrawn if a later surrogate expects failures beyond its border"
    JUMP = "A process is given up if its probability jumps at one fit"
    RESTART = "A new trial is opened if it would be much quicker than the present one"
