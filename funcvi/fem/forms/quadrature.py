"""Integrating a form's matrix and its load by the rule that DOLFINx takes for the whole form.

DOLFINx chooses one rule for all the terms under a measure. A term on its own may get a lower one,
which changes the problem if that term is no polynomial.
"""

from typing import Any

import ufl
from ufl import classes
from ufl.algorithms import compute_form_data, extract_elements
from ufl.checks import is_cellwise_constant
from ufl.corealg.traversal import unique_pre_traversal

DEGREE, ESTIMATE = "quadrature_degree", "estimated_polynomial_degree"
NO_POLYNOMIALS = (
    classes.MathFunction,
    classes.BesselFunction,
    classes.Atan2,
    classes.Abs,
    classes.Condition,
    classes.MinValue,
    classes.MaxValue,
    classes.Inverse,
)

type Term = tuple[str, Any, str]  # the kind of integral, its subdomain and its options


def integrated_like(whole: Any, part: Any) -> Any:
    """`part`, which has its derivatives expanded, with the rules of `whole`."""
    is_fixed = all(DEGREE in each.metadata() or _is_polynomial(each) for each in part.integrals())
    if is_fixed and not _own_points(whole):
        return part
    wanted, own = _rules(whole), _rules(part)
    if all(repr(wanted.get(term, rule)) == repr(rule) for term, rule in own.items()):
        return part
    return _with_rules(part, wanted)


def with_own_rules(form: Any) -> Any:
    """With its rules written out, so that its derivatives are those of the same sums."""
    is_fixed = all(DEGREE in each.metadata() or _is_polynomial(each) for each in form.integrals())
    return form if is_fixed else _with_rules(form, _rules(form))


def _with_rules(part: Any, wanted: dict[Term, dict[str, Any]]) -> Any:
    return ufl.Form(
        [
            each.reconstruct(subdomain_id=term[1], metadata=each.metadata() | wanted.get(term, {}))
            for each in part.integrals()
            for term in _terms(each)
        ]
    )


def _terms(integral: Any) -> list[Term]:
    ids = integral.subdomain_id()
    options = repr(sorted(item for item in integral.metadata().items() if item[0] != ESTIMATE))
    return [
        (integral.integral_type(), "everywhere" if each == "otherwise" else each, options)
        for each in (ids if isinstance(ids, tuple) else (ids,))
    ]


def _rules(form: Any) -> dict[Term, dict[str, Any]]:
    data = compute_form_data(
        form, do_apply_integral_scaling=True, do_append_everywhere_integrals=False
    )
    integrals = [integral for group in data.integral_data for integral in group.integrals]
    return {term: _own_points(each) or _degree(each) for each in integrals for term in _terms(each)}


def _degree(integral: Any) -> dict[str, Any]:
    degree = integral.metadata().get(DEGREE, integral.metadata()[ESTIMATE])
    return {DEGREE: max(degree) if isinstance(degree, tuple) else degree}


def _own_points(form: Any) -> dict[str, Any]:
    """A function on a quadrature element imposes its rule."""
    for element in extract_elements(form):
        if element.has_custom_quadrature:
            points, weights = element.custom_quadrature()
            rule = {"quadrature_points": points, "quadrature_weights": weights}
            return {"quadrature_rule": "custom", **rule}
    return {}


def _is_polynomial(integral: Any) -> bool:
    if not integral.ufl_domain().is_piecewise_linear_simplex_domain():
        return False
    return all(
        isinstance(operand, classes.Condition) or is_cellwise_constant(operand)
        for node in unique_pre_traversal(integral.integrand())
        for operand in _must_be_constant(node)
    )


def _must_be_constant(node: Any) -> tuple[Any, ...]:
    if isinstance(node, classes.Division):
        return node.ufl_operands[1:]
    if isinstance(node, classes.Power):
        exponent = node.ufl_operands[1]
        is_natural = isinstance(exponent, classes.IntValue) and int(exponent) >= 0
        return () if is_natural else node.ufl_operands
    return node.ufl_operands if isinstance(node, NO_POLYNOMIALS) else ()
