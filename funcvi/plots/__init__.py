"""Pictures of results and studies. Each function writes one image file."""

from funcvi.plots.heights import choice_of_height, choice_of_metric
from funcvi.plots.solutions import solution
from funcvi.plots.studies import comparison, refinement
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
