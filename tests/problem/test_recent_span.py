import numpy as np

import funcvi as fv
from funcvi.problem.recent_span import RecentSpan


def test_the_last_directions_are_recovered_though_nearly_parallel():
    random = np.random.default_rng(0)
    root = random.normal(size=(30, 30))
    gram = root @ root.T + np.eye(30)
    span, common = RecentSpan(fv.GramSpace(gram), kept=3), random.normal(size=30)
    directions = [common + 1e-9 * random.normal(size=30) for _ in range(20)]
    for count, direction in enumerate(directions, start=1):
        assert abs(span.add(direction) / np.sqrt(direction @ gram @ direction) - 1) < 1e-12
        for recent in directions[:count][-3:]:
            assert np.abs(span.nearest(gram @ recent) - recent).max() < 1e-12
    assert np.abs(span.nearest(gram @ directions[0]) - directions[0]).max() > 1e-10
