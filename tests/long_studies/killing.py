"""Kills a study again and again. The validation uses it too."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import otrare

PROCESSORS = ("Haswell", "Sandybridge", "Nehalem")  # OpenBLAS rounds otherwise on each


def survive_kills(family, folder, kills, random, is_moved=False):
    """The kills that landed, the finished calls that were made again, the calls of one more run once it is over, and
    whether the result is that of a calm run. With ``is_moved``, each start has other workers and another processor."""
    folder, calm = folder / "killed", folder / "calm"
    folder.mkdir()
    calm.mkdir()

    def workers(turn):
        return 1 + turn % 3 * is_moved

    def start(place, turn):
        script, seed = Path(__file__).with_name("killed_study.py"), ["7"] * (turn == 0)
        environment = {**os.environ, "OPENBLAS_CORETYPE": PROCESSORS[turn // 2 % 3]} if is_moved else None
        command = [sys.executable, script, family, place, str(workers(turn)), *seed]
        return subprocess.Popen(command, stdout=subprocess.PIPE, env=environment)

    def finish(place, turn):
        return json.loads(start(place, turn).communicate()[0])

    def calls(place):
        return (place / "calls").read_text().splitlines() if (place / "calls").exists() else []

    expected, landed, under_way = finish(calm, 0), 0, Counter()
    for turn, moment in enumerate(sorted(random.integers(1, 0.8 * len(calls(calm)), kills))):
        before = len(calls(folder))
        with start(folder, turn) as process:
            while len(calls(folder)) < max(moment, before + 1) and process.poll() is None:
                time.sleep(1e-3)
            time.sleep(2e-3 * random.random())
            process.kill()
        landed += process.returncode == -9
        # The only calls that may be made again: each worker's own, and its next one.
        under_way.update(calls(folder)[before:][1 - 2 * workers(turn) - (workers(turn) > 1) :])
    found, made = finish(folder, kills), calls(folder)
    finish(folder, kills + 2)
    samples = [otrare.Journal(place / "journal").getInputSample() for place in (folder, calm)]
    if is_moved:  # points that rounding has moved are repeats too, and leave runs that the result does not use
        unused = max(0, len(samples[0]) - found["calls"])
        repeated = unused + (Counter(made) - Counter(set(made)) - under_way).total()
    else:
        repeated = (Counter(made) - Counter(calls(calm)) - under_way).total()
    return landed, repeated, len(calls(folder)) - len(made), found == expected and samples[0] == samples[1]
