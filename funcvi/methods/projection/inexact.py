"""The methods that `solve` runs with fused and inexact steps."""

from funcvi.methods.base import Method
from funcvi.methods.projection import extragradient, reflected, single_call, viscosity_tseng
from funcvi.problem.bound import BoundProblem
from funcvi.problem.inexact_oracle import gains_from_loose_solves

# Not their subclasses, whose code may expect plain vectors. Nor the hybrid methods, where one wrong
# cut loses the solution for good; nor those that search for roots or mix, which needs smooth maps.
INEXACT = {
    extragradient.Extragradient,
    extragradient.HalpernSubgradientExtragradient,
    extragradient.InertialSubgradientExtragradient,
    extragradient.InertialTseng,
    extragradient.SubgradientExtragradient,
    extragradient.Tseng,
    extragradient.ViscosityExtragradient,
    reflected.InertialReflectedGradient,
    reflected.ReflectedGradient,
    reflected.ViscosityReflectedGradient,
    single_call.ForwardReflectedBackward,
    single_call.GoldenRatio,
    single_call.Popov,
    single_call.ProjectedGradient,
    viscosity_tseng.RelaxedViscosityTseng,
    viscosity_tseng.ViscosityTseng,
}


def takes_inexact_steps(method: Method, problem: BoundProblem) -> bool:
    return type(method) in INEXACT and gains_from_loose_solves(problem)
