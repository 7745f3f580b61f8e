"""What an MPI launcher says through the environment. Nothing heavy is imported for it."""

import os


def launcher_rank() -> int | None:
    """The rank that an MPI launcher gave this process."""
    names = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    return next((int(os.environ[name]) for name in names if name in os.environ), None)
