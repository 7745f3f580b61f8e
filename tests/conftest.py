from mpi4py import MPI  # noqa: F401  The DOLFINx wheel needs it first.

from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=8, database=None)
settings.load_profile("seeded")
