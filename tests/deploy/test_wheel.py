"""The wheel, built by way of the sdist and installed where the checkout cannot be seen."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import numpy as np
import pytest

build = pytest.importorskip("build")
ROOT = Path(__file__).parents[2]
PACKAGES = ("codedinv", "chaos", "master", "protocol", "worker")


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, because what an earlier build left in the checkout could hide a missing file."""
    copy = tmp_path_factory.mktemp("source")
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, copy / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source):
    # Without isolation it is quicker and needs no registry, if the setuptools here is new enough.
    builder = build.ProjectBuilder(source)
    is_ready = not any(any(build.check_dependency(need)) for need in builder.build_system_requires)
    run(sys.executable, "-P", "-m", "build", *["--no-isolation"] * is_ready, cwd=source)
    return next((source / "dist").glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """A new environment's programs. It borrows the dependencies, but not the editable install."""
    home = tmp_path_factory.mktemp("venv")
    venv.create(home, symlinks=True)
    pip = (sys.executable, "-m", "pip", "--python", home / "bin" / "python")
    run(*pip, "install", "--no-deps", "--no-index", wheel, cwd=home)
    # The hook of an editable install is a .pth file, and those of a borrowed folder do not run.
    (packages,) = home.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return home / "bin"


@pytest.fixture
def folder(tmp_path):
    for name in ("worker", "protocol", "master", "chaos"):
        (tmp_path / f"{name}.py").write_text(f"raise SystemExit('imported the user`s {name}.py')")
    return tmp_path


def test_the_wheel_holds_every_source_file_under_codedinv(source, wheel):
    files = [path for package in PACKAGES for path in (source / package).rglob("*")]
    names = [path.relative_to(source).as_posix() for path in files if path.is_file()]
    wanted = {"codedinv/" + name.removeprefix("codedinv/") for name in names}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted


@pytest.mark.long
def test_a_script_beside_the_users_own_worker_py_inverts(installed, folder):
    (folder / "script.py").write_text(
        "import codedinv, numpy, sys\n"
        "assert codedinv.__file__.startswith(sys.prefix)\n"
        "assert not [name for name in sys.modules if name.startswith('__editable__')]\n"
        "numpy.save('x.npy', codedinv.inv([[1, 2], [2, 3]]))\n"
    )
    run(installed / "python", "script.py", cwd=folder)
    assert np.allclose(np.load(folder / "x.npy"), [[-3, 2], [2, -1]])


@pytest.mark.long
def test_the_demo_runs(installed, folder):
    assert "Residual:" in run(installed / "codedinv", "demo", cwd=folder)


@pytest.mark.long
def test_a_built_in_chaos_scenario_passes(installed, folder):
    printed = run(installed / "codedinv", "chaos", "run", "kills", "--jobs", "1", cwd=folder)
    assert "PASSED" in printed
