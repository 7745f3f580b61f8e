"""Pictures of results and studies. Each function writes one image file."""

from funcvi.plots.heights import choice_of_height, choice_of_metric
from funcvi.plots.solutions import solution
from funcvi.plots.studies import choice_of_solution, comparison, refinement, weak_against_strong

__all__ = [
    "choice_of_height",
    "choice_of_metric",
    "choice_of_solution",
    "comparison",
    "refinement",
    "solution",
    "weak_against_strong",
]
