"""Mesh files with named groups, and their uniform refinement."""
