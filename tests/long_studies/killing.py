"""Kills a study again and again. The validation uses it too."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import otrare

PROCESSORS = ("Haswell", "Sandybridge", "Nehalem")  # OpenBLAS rounds otherwise on each
KILLED = 1 if sys.platform == "win32" else -9  # the exit code


def survive_kills(family, folder, kills, random, is_moved=False):
    """The kills that landed; the paid runs that were wasted; the calls of one more run once it is over; and whether
    the result is that of a calm run. With ``is_moved``, each start has other workers and another processor."""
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

    def calls(place, name="calls"):
        return (place / name).read_text().splitlines() if (place / name).exists() else []

    def stored(place):
        return [str(list(x)) for x in otrare.Journal(place / "journal").getInputSample()]

    expected, landed, wasted = finish(calm, 0), 0, 0
    for turn, moment in enumerate(sorted(random.integers(1, 0.8 * len(calls(calm)), kills))):
        before, known = len(calls(folder)), len(stored(folder)) if turn else 0
        with start(folder, turn) as process:
            while len(calls(folder)) < max(moment, before + 1) and process.poll() is None:
                time.sleep(1e-3)
            time.sleep(2e-3 * random.random())
            process.kill()
        landed += process.returncode == KILLED
        lost = len(calls(folder)) - before - (len(stored(folder)) - known)
        # Each worker has a run in flight. These are so short that its last one may not have been written either.
        wasted += max(0, lost - (2 * workers(turn) if workers(turn) > 1 else 1))
    found, made = finish(folder, kills), calls(folder)
    # Stored twice, or not used: as are the points that another processor's rounding has moved.
    wasted += len(stored(folder)) - len(set(stored(folder)) & set(calls(folder, "used")))
    finish(folder, kills + 2)
    return landed, wasted, len(calls(folder)) - len(made), found == expected and stored(folder) == stored(calm)
