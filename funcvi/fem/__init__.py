"""The DOLFINx side: spaces, weak forms, control, mesh input and field output."""

from funcvi.fem.compat import require_dolfinx

require_dolfinx()
