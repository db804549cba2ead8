import os
import signal
from types import SimpleNamespace

import numpy as np
import pytest

from codedinv.cli.main import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """The current folder. It holds a.csv, whose inverse is [[-3, 2], [2, -1]]."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("CODEDINV_")]:
        monkeypatch.delenv(name)
    np.savetxt("a.csv", [[1, 2], [2, 3]], delimiter=",")
    return tmp_path


@pytest.fixture
def on_cluster(cluster):
    return ["--master", cluster.address, "--key", str(cluster.key)]


@pytest.fixture
def command(capsys):
    """The command line in this process, which saves starting Python for each case."""

    def run(*arguments):
        handler = signal.getsignal(signal.SIGTERM)
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as usage:
            status = usage.code
        finally:
            signal.signal(signal.SIGTERM, handler)
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def job(command, on_cluster):
    return lambda *arguments: command(*arguments, *on_cluster)
