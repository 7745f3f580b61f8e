"""The inner problem 0 ∈ M(y − x) + g + Σ Λᵢᵀ∂fᵢ(Λᵢy + bᵢ), and the algorithms that solve it.

`problem` states it, and `table` is the one way to solve it.
"""
