"""Linear inequalities with pointwise terms: constraints on Λx, or a charge for its length."""
