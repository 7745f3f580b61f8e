"""Replacing functions and constants in a form whose derivatives are still to be taken."""

from typing import Any

from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_coefficients
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction


def replaced(form: Any, replacements: dict[Any, Any]) -> Any:
    """Unlike `ufl.replace`, this lets a pending `ufl.derivative` act on what is put in."""
    return map_integrand_dags(_Replacer(replacements), form) if replacements else form


class _Replacer(MultiFunction):
    def __init__(self, replacements: dict[Any, Any]) -> None:
        super().__init__()
        self._replacements = replacements

    expr = MultiFunction.reuse_if_untouched

    def terminal(self, terminal: Any) -> Any:
        return self._replacements.get(terminal, terminal)

    def coefficient_derivative(self, derivative: Any) -> Any:
        function, variables, directions, known = derivative.ufl_operands
        if any(each in self._replacements for each in extract_coefficients(variables)):
            return map_expr_dag(self, expand_derivatives(derivative))
        function, directions = map_expr_dag(self, function), map_expr_dag(self, directions)
        return type(derivative)(function, variables, directions, known)
