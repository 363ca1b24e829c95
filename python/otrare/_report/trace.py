"""Where a figure comes from, and how to get it again."""

from .._results import Result
from .markup import bullets, code, paragraph, table


def trace_html(result: Result) -> str:
    record, trace = result._record, result._record.trace
    versions = ", ".join(f"{name} {version}" for name, version in record.versions if version)
    rows = [("method", record.method), ("seed", record.seed), ("versions", versions)]
    if trace is None:
        return table(row for row in rows if row[1] is not None) + paragraph("This result holds no trace of its run.")
    rows += [
        ("started", f"{trace.started}, for {record.duration:.3g} s"),
        ("label of the model", trace.label or "none"),
        ("journal", trace.journal or "none: the runs were not kept"),
        ("workers", trace.workers),
        ("calls", f"{record.calls:,}, of which {trace.replayed:,} were read from the journal"),
        *([] if record.coarse is None else [("coarse model", record.coarse.in_words())]),
        ("earlier runs", f"{trace.earlier:,} from other studies" if trace.earlier else "none"),
        ("failed runs", _failed_runs(result)),
    ]
    script = [f"algo = otrare.{trace.construction}  # as in the study's script", f"algo.setSeed({record.seed})"]
    script += [f"algo.set{name[0].upper()}{name[1:]}({value!r})" for name, value in trace.settings if name != "seed"]
    script += ["algo.setInitialDesign(inputs, outputs)  # the same earlier runs"] * trace.has_design
    script += ["algo.setCoarseModel(function, relativeCost)  # the same"] * (record.coarse is not None)
    if trace.journal:
        script.append(f"algo.setJournal({trace.journal!r}, label={trace.label!r})")
        how = "With its journal, this gives the figures again from the stored runs:"
    else:
        script += [f"algo.setExecutor(executor, workers={trace.workers})"] * (trace.workers > 1)
        how = "With these versions, on a like processor, this makes the same runs again:"
    reasons = bullets(trace.failures)
    if decisions := result.getDecisions():
        reasons += paragraph("The study began again, or fell back on another method:", "Changes of course.")
        reasons += bullets(decisions)
    return table(rows) + reasons + paragraph(how, "To reproduce.") + code([*script, "algo.run()"])


def _failed_runs(result: Result) -> str:
    record = result._record
    counted = f"{record.nan_outputs:,} gave NaN, and count as {dict(record.settings).get('nanPolicy')}"
    probes = record.search.pulled_back if record.search else 0
    parts = [counted] * bool(record.nan_outputs) + [f"{probes:,} far probes gave no output"] * bool(probes)
    return "; ".join(parts) or "none"
