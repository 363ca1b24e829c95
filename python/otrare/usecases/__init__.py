"""Problems with known answers. Each has the attributes ``model``, ``event`` and ``probability``."""

from ._dynamic import HoldUpTank, LinearPool, ParallelSystem, SeriesSystem, SpentFuelPool
from ._frame import Frame
from ._static import AuBeck, FourBranch, GammaRatio, Parabola, Product
from ._truss import Truss
from ._vessel import PressureVessel

__all__ = [
    "AuBeck",
    "FourBranch",
    "Frame",
    "GammaRatio",
    "HoldUpTank",
    "LinearPool",
    "Parabola",
    "ParallelSystem",
    "PressureVessel",
    "Product",
    "SeriesSystem",
    "SpentFuelPool",
    "Truss",
]
