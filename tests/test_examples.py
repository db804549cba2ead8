"""The code that users copy: the examples, the docstrings, the README and the API reference."""

import doctest
import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import codedinv
from codedinv.cli.main import build_parser
from codedinv.client import operations
from codedinv.clusters.local import cluster as local_cluster

from support.cases import long_after

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("CODEDINV_MASTER", "CODEDINV_KEY"):
        monkeypatch.delenv(name, raising=False)


def fenced(page, languages):
    text = (ROOT / page).read_text()
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    return [block for language, block in blocks if language in languages]


def provide_matrix(name):
    """For a page that speaks of the reader's own file."""
    if name != "-" and not Path(name).exists():
        codedinv.write_matrix(name, np.eye(12) + np.full((12, 12), 0.1))


@pytest.mark.parametrize(
    "script", long_after(1, sorted((ROOT / "examples").glob("*.py"))), ids=lambda p: p.stem
)
def test_an_example_checks_its_own_answer(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out.splitlines()[-1].startswith("Checked")


@pytest.mark.parametrize("module", [operations, local_cluster], ids=lambda module: module.__name__)
@pytest.mark.long
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(module, extraglobs={"codedinv": codedinv}, verbose=False)
    assert attempted and not failed


@pytest.mark.parametrize(
    "page", long_after(1, ["README.md", "docs/api.md", "docs/parts.md", "docs/factor.md"])
)
def test_python_blocks_run_in_order(page, cluster):
    blocks, namespace = fenced(page, {"python"}), {}
    assert blocks
    for block in blocks:
        # The reader's master and key become this test's, so that nothing leaves loopback.
        block = re.sub(r'"tcp://[^"]*"', repr(cluster.address), block)
        code = compile(re.sub(r'"[^"\n]*\.pem"', repr(str(cluster.key)), block), page, "exec")
        for name in re.findall(r'read_matrix\("([^"]+)"', block):
            provide_matrix(name)
        if "DaskCluster" not in block:  # it needs the reader's Dask cluster
            exec(code, namespace)


def test_the_readmes_commands():
    """Daemons, chaos runs and calls to a master are only parsed. The rest are run."""
    script = "".join(fenced("README.md", {"", "sh", "bash", "shell", "console"}))
    lines = re.findall(
        r"^(?:\$ )?(?:\S*/)?(codedinv .*)", script.replace("\\\n", " "), re.MULTILINE
    )
    assert lines
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for line in lines:
        words = shlex.split(re.split(r"\s[#>|&<]", line)[0])[1:]
        if not {"--help", "--version"} & set(words):
            arguments = vars(build_parser().parse_args(words))
            if words[0] == "master" or words[:2] == ["chaos", "run"] or arguments.get("master"):
                continue
            for side in {"a", "b"} & arguments.keys():
                provide_matrix(arguments[side])
        settings = {"capture_output": True, "text": True, "stdin": subprocess.DEVNULL}
        done = subprocess.run(line, shell=True, env=os.environ | {"PATH": path}, **settings)
        assert done.returncode == 0, f"{line}\n{done.stderr}"
