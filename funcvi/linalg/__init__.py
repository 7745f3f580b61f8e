"""Sparse matrices whose rows are spread over the ranks, and their direct solution."""
