"""What every room needs from the machine: ranks, checks, files and the compiler's cache."""
