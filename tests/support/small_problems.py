"""Problems in Rⁿ that several tests share."""

import numpy as np

import funcvi as fv

G = np.array([[2.0, 1, 0], [1, 2, 1], [0, 1, 2]])
M = np.array([[3.0, 2, 0], [0, 2, 2], [0, 0, 3]])
Q = np.array([-9.0, 3, 6])
X0, X1 = np.array([0.1, 0.2, 0.3]), np.array([0.3, -0.2, 0.1])
# On the unit ball of G, from an independent NumPy implementation.
BALL_SOLUTION = np.array([0.72715396, -0.40261763, -0.17609866])


def reference(constraint=None):
    return fv.Problem(fv.GramSpace(G), fv.Affine(M, Q), constraint or fv.Ball())


def manufactured_box(operator_unit=1.0, data_unit=1.0):
    """A strongly monotone problem whose solution rests on both bounds, and that solution."""
    solution = data_unit * np.array([1.0, 0.25, -0.5])
    reaction = data_unit * np.array([-2.0, 0.0, 1.0])
    operator = fv.Affine(operator_unit * M, operator_unit * (reaction - M @ solution))
    return fv.Problem(fv.GramSpace(G), operator, fv.Box(-0.5 * data_unit, data_unit)), solution


def error_bound(method):
    """What the default tolerance of the method with this name must give, relative to the answer."""
    if method == "halpern-hyperplane":
        return 1e-1
    if any(word in method for word in ("viscosity", "halpern", "hybrid", "yang", "vinh")):
        return 1e-2
    six_digits = "inertial-tseng", "inertial-subgradient-extragradient", "tikhonov"
    return 1e-5 if method in six_digits else 1e-7
