"""Kills a study again and again. The validation uses it too."""

import json
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import otrare


def survive_kills(family, folder, kills, random):
    """The kills that landed, the finished calls that were made again, and whether the result is that of a calm run."""
    folder, calm = folder / "killed", folder / "calm"
    folder.mkdir()
    calm.mkdir()

    def command(place, *seed):
        return [sys.executable, Path(__file__).with_name("killed_study.py"), family, place, *seed]

    def calls(place):
        return (place / "calls").read_text().splitlines() if (place / "calls").exists() else []

    expected = json.loads(subprocess.run(command(calm, "7"), check=True, capture_output=True).stdout)
    under_way, total = Counter(), len(calls(calm))
    for k, moment in enumerate(sorted(random.integers(1, 0.8 * total, kills))):
        moment = max(moment, len(calls(folder)) + 1)
        with subprocess.Popen(command(folder, *["7"] * (k == 0)), stdout=subprocess.DEVNULL) as process:
            while len(calls(folder)) < moment and process.poll() is None:
                time.sleep(1e-3)
            time.sleep(2e-3 * random.random())
            process.kill()
        under_way[calls(folder)[-1]] += process.returncode == -9  # the only call that may be made again
    found = json.loads(subprocess.run(command(folder), check=True, capture_output=True).stdout)
    repeated = Counter(calls(folder)) - Counter(calls(calm)) - under_way
    samples = [otrare.Journal(place / "journal").getInputSample() for place in (folder, calm)]
    return under_way.total(), repeated.total(), found == expected and samples[0] == samples[1]
