"""Mesh files, in and out."""

from funcvi.fem.compat import require_dolfinx

require_dolfinx()
