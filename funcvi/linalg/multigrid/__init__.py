"""Truncated nonsmooth Newton multigrid (after Gräser and Kornhuber), from the matrix alone."""
