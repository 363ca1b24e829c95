"""Problems with known answers. Each has the attributes ``model``, ``event`` and ``probability``."""

from ._static import AuBeck, FourBranch, GammaRatio, Parabola, Product
from ._truss import Truss
from ._vessel import PressureVessel

__all__ = ["AuBeck", "FourBranch", "GammaRatio", "Parabola", "PressureVessel", "Product", "Truss"]
