"""The generalized projected reflected gradient paper: its Figures 1 to 4, and its Theorem 2.

That paper prints plots and no tables, so its claims stand beside the measured errors. It leaves out
the start of Example 1, and the step rule of Dong, He and Liu, whose recurrence here uses rule 2.
"""

from itertools import islice
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import funcvi as fv
from funcvi.methods import InertialReflectedGradient

measured = {}
Path("out").mkdir(exist_ok=True)


def run(name, method, steps):
    """The errors, since the solution is 0; and the last step size."""
    example = fv.load_problem(name)
    states = list(islice(fv.iterate(example.problem, method, x0=example.x0), steps))
    return np.array([example.problem.space.norm(state.x) for state in states]), states[-1].step


def report(name, panels, steps, step, theta, epsilon, their_theta):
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
    errors = {label: run(name, method, steps)[0] for label, method in (contenders | rivals).items()}
    last = measured[name] = {label: each[-1] for label, each in errors.items()}
    print(f"\n{name}: ‖u − u*‖ after {steps} steps")
    print(*(f"  {label:26} {error:.2e}" for label, error in last.items()), sep="\n")
    beaten = sum(last[ours] < last[label] for label in rivals)
    print(f"  Published: {ours} beats all 3 others. Measured: it beats {beaten}.")
    for axes, labels in zip(panels, (contenders, [ours, *rivals]), strict=True):
        for label in labels:
            axes.semilogy(range(1, steps + 1), errors[label], label=label)
        axes.set(title=name, xlabel="iteration n", ylabel="‖uₙ − u*‖")
        axes.legend(frameon=False)


figure, grid = plt.subplots(2, 2, figsize=(10, 7.5), sharey="row", layout="constrained")
report("harker-pang", grid[0], 1000, step=0.01, theta=0.05, epsilon=1, their_theta=0.05)
report("hammerstein", grid[1], 50, step=1.0, theta=0.01, epsilon=0.5, their_theta=0.1)
figure.suptitle("Figures 1 to 4")
figure.savefig("out/generalized_reflected_gradient.png", dpi=100)


def proved_rate(method, step, gamma):
    """Of the error, by the paper's inequality (77), where the steps have settled at `step`."""
    delta, theta, epsilon, eta = method.delta, method.theta, method.epsilon, method.eta
    assert eta < (delta - 3 * theta) * epsilon / (2 * delta**2 * (epsilon + 1))
    assert theta < 2 * gamma * delta * step
    rho, back = 2 * step * gamma * (1 + delta) - theta, 2 * step * gamma * delta - theta
    carried = 2 * eta * delta**2 * (epsilon + 1) + theta * delta
    carried /= delta - 2 * eta * (epsilon * delta) ** 2 - (delta + 1) * theta
    return np.sqrt(max(np.roots([1, rho - 1, -back]).max(), carried, delta / (1 + delta)))


# The operator of hammerstein is the identity plus a part whose Lipschitz constant is below 0.465.
# The default η, 0.14864, is too large for Theorem 2.
method = InertialReflectedGradient(step=1.0, eta=0.147)
errors, last_step = run("hammerstein", method, 100)
rate, n = proved_rate(method, last_step, gamma=1 - 0.465), np.arange(1, 101)
seen = (errors[-1] / errors[-51]) ** (1 / 50)
print(f"\nTheorem 2 proves a factor of {rate:.3f} a step on hammerstein. Measured: {seen:.3f}.")
figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
axes.semilogy(n, errors, label=f"measured: {seen:.3f} a step")
axes.semilogy(n, errors[0] * rate ** (n - 1), "--", label=f"the proved rate: {rate:.3f} a step")
axes.set(title="Theorem 2 on hammerstein, with η = 0.147", xlabel="iteration n", ylabel="‖uₙ − u*‖")
axes.legend(frameon=False)
figure.savefig("out/linear_rate.png", dpi=100)
