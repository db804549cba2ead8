"""Limits, read from made-up /proc and /sys trees on a machine of 64 GB and 16 cores."""

import os
import sys
from types import SimpleNamespace

import psutil
import pytest

from codedinv.protocol.host.resources import memory_bytes, usable_cores

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")

GB = 10**9
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = (
    "31 23 0:27 {0} /sys/fs/cgroup/memory rw shared:9 - cgroup cgroup rw,memory\n"
    "32 23 0:28 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "33 23 0:29 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "34 23 0:30 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)
CASES = {
    "systemd, v2: a parent's limit is the smaller, and a sibling's does not count": (
        "0::/system.slice/w.service",
        V2,
        {
            "system.slice/memory.max": 4 * GB,
            "system.slice/cpu.max": "max 100000",
            "system.slice/w.service/memory.max": 8 * GB,
            "system.slice/w.service/cpu.max": "250000 100000",
            "system.slice/other.service/memory.max": GB,
        },
        (4 * GB, 3),
    ),
    "Slurm, v1: each controller has a path of its own": (
        "5:cpuset:/x\n4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job:7\n0::/",
        V1.format("/"),
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/memory.limit_in_bytes": 2 * GB,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/job:7/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/slurm/job:7/cpu.cfs_period_us": 50000,
        },
        (2 * GB, 4),
    ),
    "a container, v2, with less than one core": (
        "0::/",
        V2,
        {"memory.max": GB, "cpu.max": "10000 100000"},
        (GB, 1),
    ),
    "a container, v1, whose mount begins at its own group": (
        "4:memory:/pod\\x2d1/inner\n3:cpu,cpuacct:/pod\\x2d1",
        V1.format("/pod\\134x2d1"),
        {"memory/memory.limit_in_bytes": 3 * GB, "memory/inner/memory.limit_in_bytes": GB},
        (GB, 16),
    ),
    "a group outside the mount": ("0::/../away", V2, {"../away/memory.max": GB}, (64 * GB, 16)),
    "limits above the machine's": (
        "0::/a",
        V2,
        {"a/memory.max": 99 * GB, "a/cpu.max": "9900000 100000", "memory.max": "max"},
        (64 * GB, 16),
    ),
    "no control groups": ("", "", {}, (64 * GB, 16)),
}


@pytest.mark.parametrize(("groups", "mounts", "files", "expected"), CASES.values(), ids=CASES)
def test_the_smallest_limit_applies(tmp_path, monkeypatch, groups, mounts, files, expected):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16))
    tree = {f"sys/fs/cgroup/{name}": f"{value}\n" for name, value in files.items()}
    if groups:
        disk = "23 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        tree |= {"proc/self/cgroup": groups + "\n", "proc/self/mountinfo": disk + mounts}
    for name, text in tree.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (memory_bytes(tmp_path), usable_cores(tmp_path)) == expected
