"""Inner products, Riesz maps and saved vectors. Spaces on a mesh are in `fem`."""
