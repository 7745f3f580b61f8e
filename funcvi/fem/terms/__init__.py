"""Where bounds and pointwise terms apply on a mesh, and their forces as functions."""
