"""Reruns the validation. The full form rewrites docs/measured; the quick one writes to build/measured."""

import argparse
import importlib
import os
import platform
import time
from pathlib import Path

STUDIES = [
    *(
        "certification",
        "certification_peers",
        "checks",
        "physical",
        "observations",
        "doubt",
        "design",
        "solvers",
        "verification",
        "particles",
        "sensitivity",
        "kriging",
        "awkward",
        "rules",
        "guards",
    ),
    *("modes", "fragility", "monotone", "pdmp", "fault_trees", "papers", "long_studies", "speed", "figures"),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"any of {', '.join(STUDIES)}; all by default")
    parser.add_argument("--quick", action="store_true", help="fewer seeds and problems")
    parser.add_argument("--share", type=float, default=1.0, help="of the seeds, for the studies of static models")
    parser.add_argument("--first-seed", type=int, default=0, help="to measure on seeds that nothing was tuned on")
    arguments = parser.parse_args()
    if unknown := set(arguments.studies) - set(STUDIES):
        parser.error(f"unknown study {unknown.pop()}")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the seeds already fill the cores
    import common
    import openturns as ot

    common.share = arguments.share
    common.first_seed = arguments.first_seed
    flags = " --quick" * arguments.quick
    flags += f" --share {arguments.share:g}" * (arguments.share != 1)
    flags += f" --first-seed {arguments.first_seed}" * (arguments.first_seed != 0)
    folder = Path(__file__).resolve().parents[1] / ("build" if arguments.quick else "docs") / "measured"
    folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.studies or STUDIES:
        if name == "figures":
            importlib.import_module(name).draw_all(folder)
            continue
        start = time.perf_counter()
        title, body = importlib.import_module(name).report(arguments.quick).split("\n", 1)
        origin = (
            f"Written by `python validation/run.py {name}{flags}` on {os.cpu_count()} "
            f"{platform.machine()} cores, with OpenTURNS {ot.__version__}."
        )
        (folder / f"{name}.md").write_text(f"{title}\n\n{origin}\n{body}", encoding="utf-8")
        print(f"{folder / name}.md, in {time.perf_counter() - start:.0f} s", flush=True)
