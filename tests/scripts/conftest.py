import json
from typing import NamedTuple

import pytest

from spmet_scripts import cli, runtime


class Outcome(NamedTuple):
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        return json.loads(self.stdout, parse_constant=pytest.fail)


@pytest.fixture
def spmet(capsys, monkeypatch):
    """Run a command in this process, sharing its compiled functions and leaving JAX's settings alone."""
    monkeypatch.setattr(runtime, "configure", lambda *_, **__: None)

    def run(*arguments):
        capsys.readouterr()
        code = cli.main([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return run
