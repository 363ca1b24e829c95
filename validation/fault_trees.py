"""Static fault trees beside SCRAM, on the models of its Debian package."""

import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from common import seconds, table

import otrare

FOLDER = Path("/usr/share/scram/input")
HORIZON = 8760.0
STEP = 24.0  # of the curves; it falls on the dates of tests too
MEASURES = {
    "probability": "probability",
    "MIF": "birnbaum",
    "CIF": "criticality",
    "DIF": "diagnosis",
    "RAW": "riskAchievementWorth",
    "RRW": "riskReductionWorth",
}
# All but the event trees, and the files that add to one.
MODELS = {
    "Baobab 1": ["Baobab/baobab1", "Baobab/baobab1-basic-events"],
    "Baobab 2": ["Baobab/baobab2", "Baobab/baobab2-basic-events"],
    "BSCU": ["BSCU/BSCU"],
    "CEA9601": ["CEA9601/CEA9601", "CEA9601/CEA9601-basic-events"],
    "Chinese": ["Chinese/chinese", "Chinese/chinese-basic-events"],
    "Chinese, high": ["Chinese/chinese", "Chinese/high-prob"],
    "Chinese, uncertain": ["Chinese/chinese", "Chinese/mcs_prob"],
    "Chinese, mixed": ["Chinese/chinese", "Chinese/mixed_mcs_prob"],
    "HIPPS": ["HIPPS/HIPPS"],
    "Lift": ["Lift/lift"],
    "ne574": ["ne574/ne574"],
    "Small tree": ["SmallTree/SmallTree"],
    "Theatre": ["Theatre/theatre"],
    "Three motors": ["ThreeMotor/three_motor"],
    "Two trains": ["TwoTrain/two_train"],
    "Two trains, common causes": ["TwoTrain/common_cause"],
    "Two trains, alignment": ["TwoTrain/two_train_alignment"],
    "Two trains, substitutions": ["TwoTrain/substitutions"],
    "Two trains, other substitutions": ["TwoTrain/nondeclarative_substitutions"],
}
SCRIPT = f"import otrare, sys; otrare.FaultTree.ImportFromOpenPSA(*sys.argv[1:]).computeImportance({HORIZON})"


def _scram(paths: list[Path], output: Path, *options: str) -> None:
    common = ["--bdd", "--probability", "true", "--ccf", "true", "--mission-time", str(HORIZON), "-o", output]
    subprocess.run(["scram", *common, *options, *paths], check=True, capture_output=True)


def _gap(ours: list[float], theirs: list[str]) -> float:
    """The greatest relative difference."""
    pairs = np.array([ours, theirs], float)
    scales = np.abs(pairs).max(axis=0)
    return float(np.max(np.ptp(pairs, axis=0) / np.where(scales > 0, scales, 1)))


def _accuracy(paths: list[Path], output: Path) -> list:
    tree = otrare.FaultTree.ImportFromOpenPSA(*paths)
    _scram(paths, output, "--importance", "true", "--time-step", str(STEP))
    report = ElementTree.parse(output)
    importance = tree.computeImportance(HORIZON)
    ours = []
    theirs = []
    for event in report.find("results/importance"):
        name = event.get("name") or f"[{' '.join(member.get('name') for member in event)}]"
        ours += [importance[name][measure] for measure in MEASURES.values()]
        theirs += [event.get(measure) for measure in MEASURES]
    points = report.findall(".//curve/point")
    curve = tree.computeProbability([float(point.get("X")) for point in points])
    top = tree.computeProbability(HORIZON)
    return [
        len(importance),
        f"{top:.6g}",
        _gap([top], [report.find(".//sum-of-products").get("probability")]),
        _gap(np.nan_to_num(ours, posinf=0), theirs),
        _gap(list(curve), [point.get("Y") for point in points]),
    ]


def _scram_seconds(paths: list[Path], output: Path, repeats: int, *options: str) -> tuple[float, float]:
    """Of the command, and of the analysis alone as it reports them."""
    commands = []
    analyses = []
    for _ in range(repeats):
        commands.append(seconds(partial(_scram, paths, output, *options), 1))
        analyses.append(sum(float(part.text) for part in ElementTree.parse(output).find(".//calculation-time")))
    return min(commands), min(analyses)


def _ratios(paths: list[Path], output: Path, repeats: int) -> list[float]:
    read = partial(otrare.FaultTree.ImportFromOpenPSA, *paths)
    tree = read()
    times = np.arange(0, HORIZON + STEP, STEP)
    # SCRAM always lists cut sets. A limit on their order spares it most of that, but only importance needs them.
    jobs = [
        (lambda tree: tree.computeProbability(HORIZON), ["--limit-order", "1"]),
        (lambda tree: tree.computeProbability(times), ["--limit-order", "1", "--time-step", str(STEP)]),
        (lambda tree: tree.computeImportance(HORIZON), ["--importance", "true"]),
    ]
    from_files = []
    alone = []
    for job, options in jobs:
        command, analysis = _scram_seconds(paths, output, repeats, *options)
        from_files.append(seconds(lambda job=job: job(read()), repeats) / command)
        alone.append(seconds(partial(job, tree), repeats) / analysis)
    script = seconds(lambda: subprocess.run([sys.executable, "-c", SCRIPT, *paths], check=True), 2)
    return [*from_files, *alone, script / command]  # the last command is that of importance


def report(quick: bool) -> str:
    if not shutil.which("scram"):
        return "# Fault trees, measured\n\nNot run: it needs Debian's `scram`.\n"
    repeats = 2 if quick else 7
    accuracy = []
    ratios = {}
    refusals = []
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "report.xml")
        for name, stems in MODELS.items():
            paths = [FOLDER / f"{stem}.xml" for stem in stems]
            try:
                otrare.FaultTree.ImportFromOpenPSA(*paths)
            except ValueError as error:
                refusals.append([name, f"`{str(error).partition(': ')[2]}`"])
                continue
            accuracy.append([name, *_accuracy(paths, output)])
            ratios[name] = _ratios(paths, output, repeats)
    numbers = list(ratios.values())
    ratios["**median**"] = np.median(numbers, axis=0)
    ratios["**worst**"] = np.max(numbers, axis=0)
    jobs = ["probability", "curve", "importance"]
    columns = ["model", *(f"{kind}: {job}" for kind in ("from files", "analysis") for job in jobs), "new process"]
    version = subprocess.check_output(["scram", "--version"], text=True).split()[1]
    return f"""# Fault trees, measured

The peer is SCRAM {version}, by Olzhas Rakhimov, with its decision diagrams. The models are the fault trees that its
Debian package ships, at {HORIZON:,.0f} hours; curves have a point every {STEP:.0f} hours.

## Values

The greatest relative difference from SCRAM. It prints six digits, so rounding alone gives up to 5e-06. Importance
covers the five measures of each event that SCRAM lists; it writes an infinite risk reduction worth as 0.

{table(["model", "basic events", "top probability", "difference", "in importance", "along the curve"], accuracy)}
{table(["refused", "because"], refusals)}
## Times

Our time over SCRAM's, each the best of {repeats} in the same run; below 1 we are quicker.

- *From files*: reading and computing in a running Python, over the whole command, with its start and its report.
- *Analysis*: computing on a tree that is already read, over the time that SCRAM reports for its analysis.
- *New process*: starting Python, loading OpenTURNS and computing importance, over the whole command; best of 2.

SCRAM lists all cut sets to give importance, and we list none. For the other two it is limited to cut sets of one event.

{table(columns, [[name, *row] for name, row in ratios.items()])}"""
