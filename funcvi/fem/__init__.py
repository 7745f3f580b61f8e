"""The DOLFINx side: spaces, weak forms, pointwise terms and control."""

from funcvi.fem.compat import require_dolfinx

require_dolfinx()
