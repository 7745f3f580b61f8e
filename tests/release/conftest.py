import json

import pytest

from funcvi.cli import main


@pytest.fixture
def printed(capfd):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capfd.readouterr().out)

    return run
