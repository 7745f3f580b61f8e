"""What the rows of a comparison differ in, besides their method."""

from funcvi.examples.example import Example
from funcvi.methods.base import State
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import HALF_DIGITS
from funcvi.solving.result import Result
from funcvi.studies.outcome import Record

AT_THE_ANSWER = "the answer"


class AnchorNames:
    """Equal anchors get the same name, across the runs of one problem."""

    def __init__(self) -> None:
        self._others: list[Vector] = []

    def of(self, last: State | None, example: Example, result: Result) -> str:
        if last is None or (last.anchor is None and last.contraction is None):
            return "none"
        space, f = result.space, last.contraction
        start = space.origin if example.x0 is None else space.start(example.x0, "x0")
        given = last.anchor if last.anchor is not None or f is None else f(result.x.copy())
        anchor, size = space.point(given, "The anchor"), max(map(space.norm, (start, result.x)))
        near = 2 * (result.rtol if result.error is None else result.error) * size
        if result.converged and space.norm(anchor - result.x) <= near:
            return AT_THE_ANSWER
        points = [start, space.origin, *self._others, anchor]
        index = [space.norm(each - anchor) <= HALF_DIGITS * size for each in points].index(True)
        self._others = points[2 : None if index == len(points) - 1 else -1]
        return ("the start", "the origin")[index] if index < 2 else f"point {index - 1}"


def notes_on(runs: list[Record]) -> list[str]:
    notes, rtols = [], sorted({run["rtol"] for run in runs})
    if len(rtols) > 1:
        notes.append(
            f"The rows differ in tolerance, from {rtols[0]:g} to {rtols[-1]:g}, so their counts "
            "are not comparable. Set rtol to give all the same."
        )
    if len(anchors := dict.fromkeys(run["anchor"] for run in runs)) > 1:
        notes.append(
            f"The rows differ in their anchor ({', '.join(anchors)}). An anchor slows a method "
            "down, and may select another solution."
        )
    if helped := [run["method"] for run in runs if run["anchor"] == AT_THE_ANSWER]:
        notes.append(
            f"The anchor is the answer for {', '.join(dict.fromkeys(helped))}. That alone draws "
            "the iterates there, so set another anchor for a fair count."
        )
    return notes
