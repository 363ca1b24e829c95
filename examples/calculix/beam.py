"""A CalculiX cantilever that must neither sag too much nor vibrate too slowly. It needs Debian's calculix-ccx.

otrare run examples/calculix/beam.py --risk 1e-4 --journal beam.journal --workers 2
"""

from pathlib import Path

import openturns as ot

import otrare

model = otrare.buildCommandModel(
    ["ccx", "beam"],
    ["load", "modulus", "width", "height"],
    [Path(__file__).with_name("beam.inp.template")],
    {
        "sag": ("beam.dat", r"for set TIP.*\s+9(?:\s+\S+){2}\s+(\S+)"),
        "frequency": ("beam.dat", r"RAD/TIME\)\s+1(?:\s+\S+){2}\s+(\S+)"),
    },
    timeout=10.0,
    retries=1,
)

law = ot.JointDistribution(
    [
        ot.GumbelMuSigma(1000.0, 150.0).getDistribution(),
        ot.LogNormalMuSigma(2.1e11, 1.05e10).getDistribution(),
        ot.Normal(0.04, 0.001),
        ot.Normal(0.06, 0.001),
    ]
)
outputs = ot.CompositeRandomVector(model, ot.RandomVector(law))
allowed = ot.Interval([0.0, 7.3], [0.044, 0.0], [False, True], [True, False])  # in metres, and in hertz
event = ot.DomainEvent(outputs, ot.DomainComplement(allowed))
