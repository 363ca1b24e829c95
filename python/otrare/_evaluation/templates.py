"""Writes a run's inputs into a solver's files, and reads its outputs back."""

import codecs
import os
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from . import placeholders
from .seeds import SEED

_SUFFIX = ".template"


@dataclass(frozen=True)
class Template:
    """Bytes, so that any encoding and any line ends are kept. A binary file has no placeholders."""

    content: bytes
    origin: str
    is_executable: bool = False
    is_copy: bool = False

    def filled(self, values: dict[str, float]) -> bytes:
        def text(match: re.Match[bytes]) -> bytes:
            return placeholders.formatted(values[match[1].decode()], (match[2] or b"").decode()).encode()

        if self.is_copy or b"\0" in self.content:
            return self.content
        return placeholders.pattern_of(tuple(values)).sub(text, self.content)

    def write(self, path: Path, values: dict[str, float]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.filled(values))
        if self.is_executable:
            path.chmod(0o700)


def read_files(templates: Any, copies: Any, home: Path | None) -> tuple[dict[str, Template], list[str]]:
    """By its name in a run's folder, each file; and the subfolders. ``home`` is where the runs' folders are made.

    They are read once, so a worker needs no access to them, and an edit cannot change a running study.
    """
    files = {}
    folders = []
    for argument, paths in (("templates", templates), ("copies", copies)):
        for name, path in _entries(argument, paths):
            if path.is_dir():
                if home is not None and home.resolve().is_relative_to(path.resolve()):
                    raise ValueError(f"folder must lie outside {path}, which is copied for each run, got {home}")
                folders.append(name)
            elif name in files:
                raise ValueError(f"templates and copies must have different names, got {name!r} twice")
            else:
                is_executable = bool(path.stat().st_mode & 0o100)
                files[name] = Template(path.read_bytes(), f"the template {path}", is_executable, argument == "copies")
    return files, folders


def _entries(argument: str, given: Any) -> Iterator[tuple[str, Path]]:
    paths = [given] if isinstance(given, str | os.PathLike) else given
    sources = paths.values() if isinstance(paths, Mapping) else paths
    if not isinstance(paths, Mapping | list | tuple) or not all(isinstance(p, str | os.PathLike) for p in sources):
        raise TypeError(f"{argument} must be a list of paths, or a dict from names to paths, got {given!r:.200}")
    suffix = _SUFFIX if argument == "templates" else ""
    named = paths.items() if isinstance(paths, Mapping) else [(Path(p).name.removesuffix(suffix), p) for p in paths]
    for name, path in named:
        yield from _with_contents(argument, _inside(argument, name), path, suffix)


def _with_contents(argument: str, name: str, path: Any, suffix: str) -> Iterator[tuple[str, Path]]:
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise ValueError(f"{argument} must be files or folders that exist, got {os.fspath(path)!r:.200}")
    yield name, Path(path)
    for inner in sorted(Path(path).iterdir()) if os.path.isdir(path) else ():
        # Python writes there whenever a script of the folder is used, which would make it another model.
        if inner.name != "__pycache__":
            inner_name = portable_name(os.path.join(name, inner.name.removesuffix(suffix)))
            yield from _with_contents(argument, inner_name, inner, suffix)


def check_placeholders(arguments: list[Template], files: dict[str, Template], names: list[str]) -> bool:
    """A misspelt one would leave an input without effect, and the structure safer than it is. True if one is a seed."""
    templates = [*arguments, *(file for file in files.values() if not file.is_copy)]
    has_seed = SEED not in names and any(placeholders.pattern_of((SEED,)).search(each.content) for each in templates)
    known = (*names, *[SEED] * has_seed)
    found = set[str]()
    for template in templates:
        is_python = template.origin.removesuffix(_SUFFIX).endswith(".py")
        try:
            found |= placeholders.names_in(template.content, known, is_python)
        except ValueError as error:
            advice = "" if template in arguments else ". If the solver needs that file as it is, give it in copies"
            raise ValueError(f"{template.origin} {error}{advice}") from None
    if unused := set(names) - found:
        raise ValueError(f"inputNames has {min(unused)!r}, but no template and no argument holds @{min(unused)}@")
    return bool(found - set(names))


@dataclass(frozen=True)
class LastMatch:
    """Reads an output from a file of the run."""

    file: str
    pattern: re.Pattern[str]

    def __call__(self, folder: Path) -> float:
        return _last_match(self.file, self.pattern, folder)

    def is_stale(self, template: Template, values: dict[str, float], found: bytes, was_written: bool) -> bool:
        """Whether what it would read in ``found`` came with the template, rather than from the solver or an input."""
        given = template.filled(values)
        was_extended = len(found) > len(given) and found.startswith(given)
        matches = _matches(self.pattern, given)
        if not matches or matches != _matches(self.pattern, found) or (was_written and not was_extended):
            return False
        elsewhere = template.filled({name: 2 * abs(value) + 1 for name, value in values.items()})
        return matches[-1:] == _matches(self.pattern, elsewhere)[-1:]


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
    return LastMatch(_inside("outputs", file), compiled)


def _matches(pattern: re.Pattern[str], content: bytes) -> list[str]:
    """A file does not say how it is encoded, unless it has a byte-order mark: it is as the pattern finds it to be."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if is_wide else ("utf-8-sig", "cp1252"):
        text = content.decode(encoding, errors="replace").replace("\r\n", "\n").replace("\r", "\n")
        if matches := [match[1] for match in pattern.finditer(text)]:
            return matches
    return []


def _last_match(file: str, pattern: re.Pattern[str], folder: Path) -> float:
    """The models that release 0.2.0 has pickled name this function."""
    matches = _matches(pattern, (folder / file).read_bytes())
    if not matches:
        raise ValueError(f"nothing in {file} matches {pattern.pattern!r}")
    # Fortran writes a D before an exponent, and no letter before one of three digits.
    return float(re.sub(r"(?<=[\d.])(?:[dD]|(?=[+-]\d{3}$))", "e", matches[-1].strip()))


def _inside(argument: str, name: Any) -> str:
    """Runs that shared a file would read each other's values."""
    if not isinstance(name, str | os.PathLike) or PurePath(name).anchor or ".." in PurePath(name).parts:
        raise ValueError(f"{argument} must name files within the run's folder, got {name!r}")
    return portable_name(name)


def portable_name(name: str | os.PathLike[str]) -> str:
    """With forward slashes, since a worker or a reviewer may be on another system."""
    return os.path.normpath(name).replace(os.sep, "/")
