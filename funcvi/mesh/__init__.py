"""Meshes with named groups, and their refinement."""

from funcvi.fem.compat import require_dolfinx

require_dolfinx()
