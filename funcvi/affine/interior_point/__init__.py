"""The general solver, which takes every monotone inner problem."""
