"""Objectives that are constrained by a PDE."""
