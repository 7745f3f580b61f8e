"""The methods. `NAMES` maps every name to a callable that builds that method."""

from funcvi.methods.anderson import Anderson
from funcvi.methods.base import Method, State
from funcvi.methods.newton import Newton
from funcvi.methods.newton_krylov import NewtonKrylov
from funcvi.methods.projection.extragradient import (
    Extragradient,
    HalpernSubgradientExtragradient,
    InertialSubgradientExtragradient,
    InertialTseng,
    SubgradientExtragradient,
    Tseng,
    ViscosityExtragradient,
)
from funcvi.methods.projection.halpern_hyperplane import HalpernHyperplane
from funcvi.methods.projection.hybrid import HybridExtragradient, HybridProjection
from funcvi.methods.projection.reflected import (
    InertialReflectedGradient,
    ReflectedGradient,
    ViscosityReflectedGradient,
)
from funcvi.methods.projection.single_call import (
    ForwardReflectedBackward,
    GoldenRatio,
    Popov,
    ProjectedGradient,
)
from funcvi.methods.projection.viscosity_tseng import RelaxedViscosityTseng, ViscosityTseng
from funcvi.methods.registry import NAMES
from funcvi.methods.tikhonov import Tikhonov

__all__ = [
    "NAMES",
    "Anderson",
    "Extragradient",
    "ForwardReflectedBackward",
    "GoldenRatio",
    "HalpernHyperplane",
    "HalpernSubgradientExtragradient",
    "HybridExtragradient",
    "HybridProjection",
    "InertialReflectedGradient",
    "InertialSubgradientExtragradient",
    "InertialTseng",
    "Method",
    "Newton",
    "NewtonKrylov",
    "Popov",
    "ProjectedGradient",
    "ReflectedGradient",
    "RelaxedViscosityTseng",
    "State",
    "SubgradientExtragradient",
    "Tikhonov",
    "Tseng",
    "ViscosityExtragradient",
    "ViscosityReflectedGradient",
    "ViscosityTseng",
]
