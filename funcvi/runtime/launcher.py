"""Dealings with an MPI launcher. Nothing heavy is imported for them."""

import os
import signal
import sys
from functools import cache
from typing import Any

SECONDS_TO_EXIT = 20


def launcher_rank() -> int | None:
    """The rank that an MPI launcher gave this process."""
    names = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
    return next((int(os.environ[name]) for name in names if name in os.environ), None)


@cache
def end_job_after_uncaught_errors() -> None:
    """A rank that dies alone would wait for ever in PETSc's or MPI's finalisation.

    No Python code runs by then, but an alarm still ends the rank, and the launcher ends the rest.
    """
    report = sys.excepthook

    def report_and_set_alarm(*error: Any) -> None:
        report(*error)
        if not (sys.flags.inspect or hasattr(sys, "ps1")):  # at a prompt, Python goes on
            signal.signal(signal.SIGALRM, signal.SIG_DFL)
            signal.alarm(SECONDS_TO_EXIT)

    sys.excepthook = report_and_set_alarm
