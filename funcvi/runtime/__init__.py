"""What every room needs: ranks, checks, files, the compiler's cache and a scalar root search."""
