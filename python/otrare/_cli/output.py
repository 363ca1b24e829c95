"""What the subcommands write, and the exit codes."""

import json
import os
from argparse import Namespace
from pathlib import Path
from typing import Any

SUCCESS, NOT_CERTIFIED, ERROR, INTERRUPTED = 0, 1, 2, 130


def check_destinations(options: Namespace, *sources: str | None) -> None:
    """Before the work, so that days of runs do not end on a misspelt folder."""
    taken = {Path(source).resolve() for source in sources if source}
    for option, name in (("--json", options.json), ("--report", options.report)):
        if name is None or (option, name) == ("--json", "-"):
            continue
        path = Path(name).resolve()
        if path.is_dir() or not path.parent.is_dir() or not os.access(path if path.exists() else path.parent, os.W_OK):
            raise ValueError(f"{option} must be a file that can be written, got {name!r}")
        if path in taken:
            raise ValueError(f"{option} would overwrite {name}, which the command also uses")
        taken.add(path)


def publish(options: Namespace, text: str, figures: dict[str, Any]) -> None:
    document = json.dumps(figures, indent=2, allow_nan=False)
    print(document if options.json == "-" else text, flush=True)
    if options.json not in (None, "-"):
        Path(options.json).write_text(document + "\n", encoding="utf-8")
