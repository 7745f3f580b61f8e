"""The augmented Lagrangian, which takes any pointwise terms."""
