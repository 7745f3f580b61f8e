"""Refinement, comparison, and weak against strong convergence. They return data."""

from funcvi.studies.choice import choice_of_solution
from funcvi.studies.comparison import Comparison, compare
from funcvi.studies.goal import Refinement
from funcvi.studies.heights import choice_of_height, choice_of_metric
from funcvi.studies.refinement import refine
from funcvi.studies.weak_strong import weak_against_strong

__all__ = [
    "Comparison",
    "Refinement",
    "choice_of_height",
    "choice_of_metric",
    "choice_of_solution",
    "compare",
    "refine",
    "weak_against_strong",
]
