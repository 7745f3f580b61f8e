"""What every room needs from the machine: ranks, argument checks and whole-file writes."""
