"""Estimates of a point's error: the correction that would take it to the solution."""
