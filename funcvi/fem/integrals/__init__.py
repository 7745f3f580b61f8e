"""Fredholm and Volterra operators on an interval."""
