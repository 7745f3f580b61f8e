"""The generalized projected reflected gradient paper, Examples 1 and 2: the error after its steps.

That paper prints plots and no tables, so its claims stand beside the measured errors. It leaves out
the start of Example 1, and the step rule of Dong, He and Liu, whose recurrence here uses rule 2.
"""

from itertools import islice

import funcvi as fv
from funcvi.methods import InertialReflectedGradient

measured = {}


def report(name, steps, step, theta, epsilon, their_theta, error_axis):
    example = fv.load_problem(name)
    rule_2 = {"step": step, "rule": 2, "epsilon": 2**0.5}
    ours = f"Algorithm 1, ε = {epsilon}"
    rivals = {
        "Iyiola and Shehu": InertialReflectedGradient(theta=their_theta, **rule_2),
        "Thong, Gibali and Vuong": InertialReflectedGradient(delta=0.6, theta=0, **rule_2),
        "Dong, He and Liu": InertialReflectedGradient(theta=0.04, **rule_2),
    }
    contenders = {
        f"Algorithm 1, ε = {each}": InertialReflectedGradient(step, theta=theta, epsilon=each)
        for each in sorted({epsilon, 1, 2, 3, 4})
    }
    errors = measured[name] = {}
    print(f"\n{name}: ‖u − u*‖ after {steps} steps (the published plot's axis spans {error_axis})")
    for label, method in (contenders | rivals).items():
        *_, last = islice(fv.iterate(example.problem, method, x0=example.x0), steps)
        errors[label] = example.problem.space.norm(last.x)
        print(f"  {label:26} {errors[label]:.2e}")
    beaten = sum(errors[ours] < errors[label] for label in rivals)
    print(f"  Published: {ours} beats all 3 others. Measured: it beats {beaten}.")


report(
    "harker-pang",
    1000,
    step=0.01,
    theta=0.05,
    epsilon=1,
    their_theta=0.05,
    error_axis="1e-1 to 1e1",
)
report(
    "hammerstein", 50, step=1.0, theta=0.01, epsilon=0.5, their_theta=0.1, error_axis="1e-7 to 1"
)
