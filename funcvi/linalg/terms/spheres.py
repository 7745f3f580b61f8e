"""A ball of the space's norm beside other terms, by a search for its one multiplier."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from funcvi.errors import EmptySet, InnerSolveFailed
from funcvi.linalg.matrix import EXACT, TINY, Matrix
from funcvi.linalg.terms.conditions import Answer, Sphere, Task
from funcvi.linalg.terms.planes import along_planes
from funcvi.runtime.roots import decreasing_root

FAINT = 1e-12  # of the matrix's own slope; a pull that only makes a singular matrix solvable
HOPELESS = 1e13  # times that slope
INNER_SHARE = 0.01  # of the tolerance


def within_sphere(
    sphere: Sphere,
    pulled: Callable[[float, Task], Answer],
    task: Task,
    matrix: Matrix,
    guess: float,
) -> Answer:
    """`pulled(t, task)` solves without the sphere, and with t times its Gram matrix added."""
    gram, ranks, offset = sphere.gram, matrix.ranks, task.x - sphere.centre
    slope = ranks.sum(matrix.stiffness.sum()) / ranks.sum(gram.diagonal.sum()) or 1.0
    slope = max(
        slope, ranks.max(np.abs(task.load) / np.sqrt(gram.diagonal.clip(TINY))) / sphere.radius
    )
    inner = replace(task, rtol=max(INNER_SHARE * task.rtol, EXACT), atol=INNER_SHARE * task.atol)
    answers: dict[float, Answer] = {}

    def excess(t: float) -> float:
        nonlocal inner
        if t > HOPELESS * slope:
            raise EmptySet
        try:
            answer = pulled(t, replace(inner, load=task.load - t * (gram @ offset)))
        except InnerSolveFailed:
            if t:
                raise
            answer = pulled(FAINT * slope, inner)
        answers[t], inner = answer, replace(inner, guess=answer.move)
        distance = gram.energy_norm(offset + answer.move)
        if abs(distance - sphere.radius) <= EXACT * sphere.radius / 100:
            return 0.0
        return 1 / sphere.radius - 1 / max(distance, EXACT * sphere.radius)  # nearly linear in t

    pull = decreasing_root(excess, 1.01 * guess or slope)
    answer = answers[pull]
    normals = np.array([gram @ (offset + answer.move)] if pull else [])
    return replace(
        answer,
        respond=along_planes(answer.respond, normals, ranks),
        sphere_forces=(pull, *answer.sphere_forces),
    )
