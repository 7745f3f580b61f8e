"""What the rows of a comparison differ in, besides their method."""

from funcvi.methods.base import State
from funcvi.runtime.parallel import Vector
from funcvi.runtime.rounding import HALF_DIGITS
from funcvi.solving.result import Result
from funcvi.spaces.base import Space
from funcvi.studies.outcome import Record
from funcvi.studies.watched_run import WatchedRun

SPREAD = 10  # of the errors that one rule leaves, from which a note says so


def is_anchored_at(space: Space, state: State, x: Vector, distance: float) -> bool:
    """Whether the anchor, or the contraction's fixed point, is that near to `x`."""
    f = state.contraction
    given = state.anchor if f is None or state.anchor is not None else f(x.copy())
    return given is not None and space.norm(space.point(given, "The anchor") - x) <= distance


class Anchors:
    """Equal anchors get the same name, across the runs of one problem."""

    def __init__(self) -> None:
        self._known: dict[str, list[Vector]] = {"point": [], "contraction": []}
        self._probe: Vector | None = None

    def of(self, run: WatchedRun, result: Result) -> Record:
        """The keys that the run's record gains."""
        space, last, start, f = run.space, run.last, run.x0, run.last.contraction
        if last.anchor is None and f is None:
            return {"anchor": "none", "anchor_is_answer": False}
        anchor = space.point(0.0 if f else last.anchor, "The anchor")
        size = max(map(space.norm, (start, result.x)))
        if run.exact is not None:
            is_answer = is_anchored_at(space, last, run.exact, HALF_DIGITS * size)
        else:
            near = 2 * (result.rtol if result.error is None else result.error) * size
            is_answer = result.converged and is_anchored_at(space, last, result.x, near)
        kind, named = "point", {"the origin": space.origin, "the start": start}
        if f is not None:  # it is known by one of its values
            kind, named = "contraction", {}
            self._probe = start + space.probe() if self._probe is None else self._probe
            anchor = space.point(f(self._probe.copy()), "The contraction")
        named |= {f"{kind} {number}": each for number, each in enumerate(self._known[kind], 1)}
        for name, each in named.items():
            if space.norm(each - anchor) <= HALF_DIGITS * (space.norm(anchor) or size):
                return {"anchor": name, "anchor_is_answer": is_answer}
        self._known[kind].append(anchor)
        return {"anchor": f"{kind} {len(self._known[kind])}", "anchor_is_answer": is_answer}


def notes_on(runs: list[Record]) -> list[str]:
    notes, rtols = [], sorted({run["rtol"] for run in runs})
    if runs[0]["stop"]:
        notes += [_on_the_rule(runs)] * any(run["finished"] for run in runs)
    elif len(rtols) > 1:
        notes.append(
            f"The rows differ in tolerance, from {rtols[0]:g} to {rtols[-1]:g}, so their counts "
            "are not comparable. Set rtol to give all the same."
        )
    if len(anchors := dict.fromkeys(run["anchor"] for run in runs)) > 1:
        notes.append(
            f"The rows differ in their anchor ({', '.join(anchors)}). An anchor slows a method "
            "down, and may select another solution."
        )
    at_answer = {(run["anchor"], run["start"]) for run in runs if run["anchor_is_answer"]}
    if helped := [run["label"] for run in runs if (run["anchor"], run["start"]) in at_answer]:
        notes.append(
            f"The anchor is the answer for {', '.join(dict.fromkeys(helped))}, to the tolerance. "
            "That alone draws the iterates there, so set another anchor for a fair count."
        )
    return notes


def _on_the_rule(runs: list[Record]) -> str:
    note = f"A run that is stopped has met the rule {runs[0]['stop']}, and may not have converged."
    errors = [run["values"].get("error", run["error"]) for run in runs if run["finished"]]
    known = [each for each in errors if each is not None]
    if known and max(known) > SPREAD * min(known):
        note += f" The errors range from {min(known):.1e} to {max(known):.1e}."
    return note
