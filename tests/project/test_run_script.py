import subprocess
import sys
from importlib.metadata import distributions

from processes import ENVIRONMENT, ROOT


def test_the_system_route_passes_over_a_wheel_in_the_active_venv():
    """The tests themselves run in a venv: the wheel's own, or one on top of an installation."""
    script = "source environment/routes.sh; python_with_dolfinx"
    done = subprocess.run(["bash", "-c", script], cwd=ROOT, env=ENVIRONMENT, capture_output=True)
    has_wheel = any(distributions(name="dolfinx-solver-real"))
    assert done.stdout.decode().startswith(sys.prefix) != has_wheel
