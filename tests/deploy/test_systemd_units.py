import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

UNITS = Path(__file__).parents[2] / "deploy" / "systemd"


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
@pytest.mark.parametrize("role", ["master", "worker"])
def test_systemd_has_no_complaint(role, tmp_path):
    name = f"codedinv-{role}.service"
    # The check insists that the program exists.
    text = (UNITS / name).read_text()
    (tmp_path / name).write_text(text.replace("/opt/codedinv/bin/codedinv", sys.executable))
    checked = subprocess.run(
        ["systemd-analyze", "verify", tmp_path / name], capture_output=True, text=True
    )
    assert checked.returncode == 0, checked.stderr
    assert name not in checked.stdout + checked.stderr  # a misspelt setting is only a warning


@pytest.mark.parametrize("role", ["master", "worker"])
def test_the_health_file_is_in_a_folder_that_the_daemon_may_write(role):
    text = (UNITS / f"codedinv-{role}.service").read_text()
    (folder,) = re.findall(r"^RuntimeDirectory=(.+)$", text, re.M)
    (health,) = re.findall(r"^Environment=CODEDINV_HEALTH_FILE=(.+)$", text, re.M)
    assert Path(health).parent == Path("/run", folder)


def test_the_spool_folder_is_one_that_the_master_may_write():
    text = (UNITS / "codedinv-master.service").read_text()
    (folder,) = re.findall(r"^CacheDirectory=(.+)$", text, re.M)
    assert f"Environment=CODEDINV_SPOOL=/var/cache/{folder}\n" in text
