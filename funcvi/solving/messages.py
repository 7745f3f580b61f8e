"""What a result says about itself."""

DIVERGED = (
    "The iterates grow without bound. The problem may have no solution, the operator may not be "
    "monotone (`diagnose` can tell), or the step may be too long."
)
OUT_OF_STEPS = (
    "It ran out of iterations. Raise max_iter, loosen rtol or try another method; `diagnose` "
    "tells whether the operator is monotone and the metric right."
)
STOPPED = "The callback ended the run."
VERDICTS = {"converged": "converged", "interrupted": "was interrupted"}


def summary(
    method: str, status: str, steps: int, residual: float, tolerance: float, cause: str
) -> str:
    verdict = VERDICTS.get(status, "did not converge")
    return (
        f"{method} {verdict} after {steps} iteration{'s' * (steps != 1)}: the residual is "
        f"{residual:.2e} and the tolerance {tolerance:.2e}. {cause}"
    ).strip()
