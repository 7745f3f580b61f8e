"""UFL forms: analysing, compiling and assembling them."""
