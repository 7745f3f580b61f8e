"""What the rows of a comparison differ in, besides their method."""

from typing import Any

from funcvi.methods.base import State
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import HALF_DIGITS
from funcvi.solving.result import Result
from funcvi.studies.outcome import Record


class Anchors:
    """Equal anchors get the same name, across the runs of one problem."""

    def __init__(self) -> None:
        self._known: dict[str, list[Vector]] = {"point": [], "contraction": []}

    def of(self, last: State | None, x0: Any, result: Result) -> Record:
        """The keys that a run's record gains, given its start and its last state."""
        if last is None or (last.anchor is None and last.contraction is None):
            return {"anchor": "none", "anchor_is_answer": False}
        space, f = result.space, last.contraction
        start = space.origin if x0 is None else space.start(x0, "x0")
        given = last.anchor if f is None or last.anchor is not None else f(result.x.copy())
        anchor, size = space.point(given, "The anchor"), max(map(space.norm, (start, result.x)))
        near = 2 * (result.rtol if result.error is None else result.error) * size
        is_answer = bool(result.converged and space.norm(anchor - result.x) <= near)
        kind, named = "point", {"the origin": space.origin, "the start": start}
        if f is not None:  # it is known by one of its values
            kind, named = "contraction", {}
            anchor = space.point(f(start + space.probe()), "The contraction")
        named |= {f"{kind} {number}": each for number, each in enumerate(self._known[kind], 1)}
        for name, each in named.items():
            if space.norm(each - anchor) <= HALF_DIGITS * (space.norm(anchor) or size):
                return {"anchor": name, "anchor_is_answer": is_answer}
        self._known[kind].append(anchor)
        return {"anchor": f"{kind} {len(self._known[kind])}", "anchor_is_answer": is_answer}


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
    at_answer = {run["anchor"] for run in runs if run["anchor_is_answer"]}
    if helped := [run["method"] for run in runs if run["anchor"] in at_answer]:
        notes.append(
            f"The anchor is the answer for {', '.join(dict.fromkeys(helped))}. That alone draws "
            "the iterates there, so set another anchor for a fair count."
        )
    return notes
