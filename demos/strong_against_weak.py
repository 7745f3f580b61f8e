"""What an anchor gives: a norm that vanishes, and a solution of your choice.

An argument gives the steps of the first three studies, in place of 10,000.
"""

import sys

import funcvi as fv

steps = int(sys.argv[1]) if sys.argv[1:] else 10_000
MESHES = {"hundal": [64], "rotation": [16, 64, 1024], "rotation-obstacle": [16, 64, 1024]}
traces = {}
for name, cells in MESHES.items():
    traces[name] = fv.studies.weak_against_strong(cells, steps, problem=name)
    print(f"\n{f'{name}, after {steps:,} steps':38} cells    norm  pairing")
    for trace in traces[name]:
        print(f"{trace.remark:38} {trace.cells:5}  {trace.norms[-1]:.4f}  {trace.pairings[-1]:.1e}")
    fv.plots.weak_against_strong(traces[name], f"out/{name}.png")

choice = fv.studies.choice_of_solution()
print(f"\n{'positive-part':34} {'start':12} distance from the solution nearest the anchor")
for limit in choice.limits:
    print(f"{limit.method:34} {limit.start:12} {limit.distance:.4f}")
fv.plots.choice_of_solution(choice, "out/choice_of_solution.png")

rests = fv.studies.choice_of_height()
print(f"\n{'floating-membrane':34} anchor start     lift  steps")
for rest in rests:
    print(f"{rest.method:34} {rest.anchor!s:6} {rest.start:7} {rest.lift:6.3f} {rest.steps:6}")
fv.plots.choice_of_height(rests, "out/choice_of_height.png")
fv.plots.choice_of_metric(fv.studies.choice_of_metric(), "out/choice_of_metric.png")
