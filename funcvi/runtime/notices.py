"""What the library says while it works, through the logger `funcvi`."""

import logging
from functools import cache

from funcvi.runtime.launcher import launcher_rank

LOGGER = logging.getLogger("funcvi")


@cache  # once in a process
def note_compiling() -> None:
    if not launcher_rank():
        # A warning, since Python shows nothing less unless logging has been set up.
        LOGGER.warning(
            "funcvi: compiling for this problem, which takes some seconds the first time only"
        )
