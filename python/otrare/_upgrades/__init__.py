"""Opens the pickles of earlier formats.

Those of format 1 name the modules, classes and attributes of release 0.1.0, which live on here.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec

# For each module that has moved, those that now hold its names.
_MOVED = {
    "_base": [],
    "_base.certificate": ["_results.certificate"],
    "_base.estimate": ["_upgrades.format1", "_results.estimate"],
    "_base.failure_sample": ["_results.failure_sample", "_results.evidence"],
    "_base.initial_design": ["_study.initial_design"],
    "_base.journal": ["_evaluation.journal", "_evaluation.journal_file", "_evaluation.journal_writer"],
    "_base.margin_model": ["_surrogates.margin_model", "_surrogates.features"],
    "_base.model": ["_evaluation.model"],
    "_base.output_sample": ["_results.output_sample"],
    "_base.problem": ["_problem.problem", "_problem.events"],
    "_base.process": ["_surrogates.process"],
    "_base.result": ["_results.result", "_results.probability", "_upgrades.format1"],
    "_base.run": ["_results.result"],
    "_base.space": ["_problem.space", "_problem.marginal"],
    "_kriging.population": ["_results.bracket"],
    "_kriging.surrogate": ["_surrogates.record"],
    "_particles.tail": ["_sampling.tail"],
    "_pdmp.fault_tree": ["_trees"],
    "_pdmp.open_psa": ["_trees"],
    "_pdmp.plant": ["_pdmp.system"],
}
_RENAMED_CLASSES = {"Plant": "System", "LogNormal": "SkewedLogNormal"}


def install() -> None:
    """Puts the old names where pickle looks for them."""
    for old, homes in _MOVED.items():
        sys.modules[f"otrare.{old}"] = module = module_from_spec(ModuleSpec(f"otrare.{old}", None))
        vars(module)["__getattr__"] = lambda name, homes=homes: _find(name, homes)


def _find(name: str, homes: list[str]) -> object:
    for home in homes * (not name.startswith("__")):
        import_module(".format1", __name__)  # before any state is set
        if found := getattr(import_module(f"otrare.{home}"), _RENAMED_CLASSES.get(name, name), None):
            return found
    raise AttributeError(f"no pickle of format 1 holds the name {name!r}")
