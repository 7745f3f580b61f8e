"""Mesh files in, and meshes and fields out."""

from funcvi.fem.compat import require_dolfinx

require_dolfinx()
