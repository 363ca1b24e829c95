"""Writes the certificate file."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._problem import checks
from .._results import json_ready
from .archive import FORMAT, HEAD, RUNS, pack, sha256, table_bytes, trial_name
from .laws import describe_laws


def writeCertificate(result: Any, path: str | os.PathLike[str]) -> str:
    """Writes all that :func:`verifyCertificate` needs to compute the verdict again. The model is not called.

    The file is a zip of plain data: the laws, the event, the model's fingerprint, each trial and each run.

    Parameters
    ----------
    result : :class:`CertificationResult` or :class:`DesignOptimizationResult`
        With any verdict.
    path : str or path
        The file to write.

    Returns
    -------
    str
        The file's SHA-256, which the report of the same result quotes.

    Examples
    --------
    >>> import otrare
    >>> algo = otrare.Certification(otrare.usecases.Parabola().event, 0.02)
    >>> algo.run()
    >>> len(otrare.writeCertificate(algo.getResult(), "parabola.zip"))
    64
    """
    result = _certification_of(result)
    if not hasattr(result, "_dossier"):
        raise TypeError(f"result must be what getResult() gives for a Certification, got a {type(result).__name__}")
    if result._dossier is None:
        raise ValueError(
            "result was stored by a release before 0.3.0, which kept no record of its trials: run the study again, "
            "on its journal if it has one"
        )
    path = checks.path("path", path)
    data = _file_bytes(result)
    Path(path).write_bytes(data)
    return sha256(data)


def certificate_hash(result: Any) -> str | None:
    """That of the file, if the result can be written as one."""
    result = _certification_of(result)
    return sha256(_file_bytes(result)) if getattr(result, "_dossier", None) else None


def _certification_of(result: Any) -> Any:
    return result.getCertification() if hasattr(result, "getCertification") else result


def _file_bytes(result: Any) -> bytes:
    dossier = result._dossier
    model = dossier.subject["model"]
    members = {RUNS: table_bytes([*model["inputs"], *model["outputs"]], np.hstack([dossier.inputs, dossier.outputs]))}
    members |= {trial_name(number): record.encode() for number, record in enumerate(dossier.trials)}
    head = _head(result) | {"sha256": {name: sha256(content) for name, content in members.items()}}
    lines = (f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in head.items())
    return pack({HEAD: ("{\n" + ",\n".join(lines) + "\n}\n").encode(), **members})


def _head(result: Any) -> dict[str, Any]:
    dossier = result._dossier
    record = result._record
    certificate = result.getCertificate()
    probes = [
        {"scale": each.scale, "limit": each.limit, "count": each.count, "exposure": each.exposure}
        | {"cornerExposure": each.exposure if each.corner_exposure is None else each.corner_exposure}
        for each in record.search.probes
        if math.isfinite(each.limit)  # the others are the draws of a trial
    ]
    return {
        "format": FORMAT,
        "verdict": certificate.getVerdict(),
        "risk": certificate.getRisk(),
        "confidence": certificate.getConfidence(),
        "upperBound": certificate.getUpperBound(),
        "lowerBound": certificate.getLowerBound(),
        "estimate": json_ready(result.getProbabilityEstimate()),
        "calls": len(dossier.inputs),
        "seed": record.seed,
        "versions": dict(record.versions),
        "warnings": result.getWarnings(),
        "subject": dossier.subject,
        "laws": describe_laws(result._subject.distribution, result._subject.input_names),
        **({"design": dict(dossier.design)} if dossier.design else {}),
        **({"seeds": list(dossier.seeds)} if dossier.seeds else {}),
        "unresolvedProbability": record.unresolved,
        "trials": [
            {"runs": list(calls), "withdrawn": account.is_withdrawn} | ({"far": account.far} if account.far else {})
            for calls, account in zip(dossier.trial_calls, result._accounts, strict=True)
        ],
        "search": {
            "on": record.search.is_on,
            "order": record.search.order,
            "hasOpenFailure": record.search.has_open_failure,
            "probes": probes,
            "runs": list(dossier.probe_calls),
            **({} if record.update is None else {"portion": record.search.portion}),
        },
    }
