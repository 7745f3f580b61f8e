"""Pictures of results and studies. Each writes an image file or, without a path, is returned."""

from funcvi.plots.comparisons import comparison
from funcvi.plots.heights import choice_of_height, choice_of_metric
from funcvi.plots.refinements import refinement
from funcvi.plots.solutions import solution
from funcvi.plots.weak_strong import choice_of_solution, weak_against_strong

__all__ = [
    "choice_of_height",
    "choice_of_metric",
    "choice_of_solution",
    "comparison",
    "refinement",
    "solution",
    "weak_against_strong",
]
