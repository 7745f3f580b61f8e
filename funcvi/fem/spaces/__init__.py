"""Hilbert spaces of DOLFINx functions, and their vectors on other meshes and on disk."""
