"""Sparse matrices spread over the ranks: direct solves, multigrid, and the choice among them."""
