"""Writes a run's inputs into a solver's files, and reads its outputs back."""

import os
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath
from typing import Any

_PLACEHOLDER = re.compile(rb"@([^@:\s]+)(?::([^@\s]+))?@")


@dataclass(frozen=True)
class Template:
    """Bytes, so that any encoding and any line ends are kept. A binary file has no placeholders."""

    content: bytes
    origin: str
    is_executable: bool = False

    def placeholders(self) -> list[tuple[str, str]]:
        """Each one's name and format."""
        found = [] if b"\0" in self.content else _PLACEHOLDER.findall(self.content)
        return [(name.decode(errors="replace"), form.decode(errors="replace")) for name, form in found]

    def filled(self, values: dict[str, float]) -> bytes:
        def text(match: re.Match[bytes]) -> bytes:
            if (value := values.get(match[1].decode(errors="replace"))) is None:
                return match[0]
            return _formatted(value, (match[2] or b"").decode()).encode()

        return self.content if b"\0" in self.content else _PLACEHOLDER.sub(text, self.content)

    def write(self, path: Path, values: dict[str, float]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.filled(values))
        if self.is_executable:
            path.chmod(0o700)


def read_templates(templates: Any) -> dict[str, Template]:
    """They are read once, so a worker needs no access to them, and an edit cannot change a running study."""
    paths = [templates] if isinstance(templates, str | os.PathLike) else templates
    sources = paths.values() if isinstance(paths, Mapping) else paths
    if not isinstance(paths, Mapping | list | tuple) or not all(isinstance(p, str | os.PathLike) for p in sources):
        raise TypeError(f"templates must be a list of paths, or a dict from names to paths, got {templates!r:.200}")
    named = (
        paths.items() if isinstance(paths, Mapping) else [(Path(p).name.removesuffix(".template"), p) for p in paths]
    )
    files = {}
    for name, path in named:
        if not os.path.isfile(path):
            raise ValueError(f"templates must be files that exist, got {os.fspath(path)!r:.200}")
        if (inner := _inside("templates", name)) in files:
            raise ValueError(f"templates must have different names, got {inner!r} twice")
        files[inner] = Template(Path(path).read_bytes(), f"the template {path}", bool(os.stat(path).st_mode & 0o100))
    return files


def check_placeholders(templates: list[Template], names: list[str]) -> None:
    """A misspelt one would leave an input without effect, and the structure safer than it is."""
    unused = set(names)
    for template in templates:
        for name, form in template.placeholders():
            if name in names:
                try:
                    _formatted(1.0, form)
                except ValueError:
                    raise ValueError(
                        f"{template.origin} gives {name} the format {form!r}, not one for numbers"
                    ) from None
            elif name.isidentifier():
                raise ValueError(f"{template.origin} holds @{name}@, which is not among the inputNames {names}")
            unused.discard(name)
    if unused:
        raise ValueError(f"inputNames has {min(unused)!r}, but no template and no argument holds @{min(unused)}@")


def output_reader(name: str, way: Any, standard_output: str) -> Callable[[Path], float]:
    if callable(way):
        return way
    file, pattern = way if isinstance(way, tuple | list) and len(way) == 2 else (standard_output, way)
    try:
        compiled = pattern if isinstance(pattern, re.Pattern) else re.compile(pattern, re.MULTILINE)
    except (TypeError, re.error):
        compiled = None
    if compiled is None or not compiled.groups:
        raise ValueError(
            f"outputs must give {name} a function, a regular expression with a group around the number, or a pair of "
            f"a file's name and such an expression, got {way!r:.200}"
        )
    return partial(_last_match, _inside("outputs", file), compiled)


def _formatted(value: float, form: str) -> str:
    """By default with all its digits. The format "d" is for counts."""
    return format(round(value) if form.endswith("d") else value, form)


def _last_match(file: str, pattern: re.Pattern[str], folder: Path) -> float:
    matches = [match[1] for match in pattern.finditer((folder / file).read_text("utf-8", "replace"))]
    if not matches:
        raise ValueError(f"nothing in {file} matches {pattern.pattern!r}")
    # Fortran writes a D before an exponent, and no letter before one of three digits.
    return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))", "e", matches[-1].strip()))


def _inside(argument: str, name: Any) -> str:
    """Runs that shared a file would read each other's values."""
    if not isinstance(name, str | os.PathLike) or PurePath(name).is_absolute() or ".." in PurePath(name).parts:
        raise ValueError(f"{argument} must name files within the run's folder, got {name!r}")
    return os.path.normpath(name)
