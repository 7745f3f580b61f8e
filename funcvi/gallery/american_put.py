"""An American put under Black–Scholes, by BDF2 in the time to expiry."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

import funcvi as fv
from funcvi.gallery.shorthand import continuous, dirichlet, largest

SPOT, STRIKE, RATE, VOLATILITY, EXPIRY = 36.0, 40.0, 0.06, 0.2, 1.0


def payoff(x: np.ndarray) -> np.ndarray:
    return np.maximum(STRIKE - x[0], 0.0)


def american_put(mesh: Any) -> fv.Example:
    steps = max(mesh.topology.index_map(1).size_global // 4, 2)
    dt, V = EXPIRY / steps, continuous(mesh, 1)
    u, past, w, v = fem.Function(V), fem.Function(V), ufl.TrialFunction(V), ufl.TestFunction(V)
    S, weight = ufl.SpatialCoordinate(mesh)[0], fem.Constant(mesh, 1 / dt)
    diffusion = VOLATILITY**2 / 2 * S**2
    drift = (VOLATILITY**2 - RATE) * S * u.dx(0)
    F = ((weight * (u - past) + drift + RATE * u) * v + diffusion * u.dx(0) * v.dx(0)) * ufl.dx
    # The symmetric part of a time step is the inner product in which it is well conditioned.
    energy = (weight * w * v + diffusion * w.dx(0) * v.dx(0)) * ufl.dx
    space = fv.FormSpace(energy, [dirichlet(V, payoff)])
    prices = space.vector(lambda x: x[0])
    boundary: list[float] = []

    def march(solve: Callable[[Any], fv.Result]) -> fv.Result:
        boundary.clear()
        now = before = space.vector(payoff)
        for step in range(steps):
            weight.value = (1.5 if step else 1.0) / dt
            past.x.array[: len(now)] = (4 * now - before) / 3
            result = solve(now)
            if not result.converged:
                break
            before, now = now, result.x
            boundary.append(largest(mesh, prices[result.active & (prices < STRIKE)]))
        return result

    def curve(result: fv.Result) -> np.ndarray:
        table = np.concatenate(mesh.comm.allgather(np.array([prices, result.x])), axis=1)
        return table[:, np.argsort(table[0])]

    def picture(result: fv.Result) -> list[fv.Field | fv.Curves]:
        S, value = curve(result)
        shown = (S > 20) & (S < 60)
        lines = {"today": (S[shown], value[shown]), "payoff": (S[shown], payoff(S[None, shown]))}
        times = dt * np.arange(1, len(boundary) + 1)
        return [
            fv.Curves("value of the option", "share price", lines),
            fv.Curves(
                "exercise boundary", "years to expiry", {"exercise below": (times, list(boundary))}
            ),
        ]

    return fv.Example(
        fv.Problem(space, fv.WeakForm(F, u), fv.Box(lower=payoff)),
        values=lambda result: {"price": float(np.interp(SPOT, *curve(result)))},
        picture=picture,
        march=march,
    )
