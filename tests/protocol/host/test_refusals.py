import errno
import os
import resource

import pytest

from codedinv.protocol.host.refusals import describe_refusal

NO_THREAD = RuntimeError("can't start new thread")
REACHED = "the process limit, which counts threads too, is reached"


def failure(number):
    return OSError(number, os.strerror(number))


@pytest.fixture
def limits(monkeypatch):
    values = {}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (values.get(kind, resource.RLIM_INFINITY),) * 2
    )
    return values


@pytest.mark.parametrize(
    "error, name, words",
    [
        (NO_THREAD, "RLIMIT_CORE", REACHED),
        (NO_THREAD, "RLIMIT_NPROC", f"{REACHED} (ulimit -u is 40)"),
        (failure(errno.EAGAIN), "RLIMIT_NPROC", f"{REACHED} (ulimit -u is 40)"),
        (NO_THREAD, "RLIMIT_AS", f"{REACHED}, or memory is short (ulimit -v is 40 B)"),
        (failure(errno.EMFILE), "RLIMIT_NOFILE", "Too many open files (ulimit -n is 40)"),
        (failure(errno.ENOMEM), "RLIMIT_NPROC", os.strerror(errno.ENOMEM)),
        (RuntimeError("at shutdown"), "RLIMIT_NPROC", "at shutdown"),
    ],
)
def test_a_refusal_names_the_limits_that_can_cause_it(tmp_path, limits, error, name, words):
    limits[getattr(resource, name)] = 40
    assert describe_refusal(error, tmp_path) == words


def test_the_tightest_control_group_is_named(tmp_path, limits):
    files = {
        "proc/self/cgroup": "0::/a/b",
        "proc/self/mountinfo": "30 23 0:26 / /groups rw - cgroup2 cgroup2 rw",
        "groups/pids.max": "max",
        "groups/a/pids.max": "12",
        "groups/a/b/pids.max": "99",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert describe_refusal(NO_THREAD, tmp_path).endswith("(the control group's pids.max is 12)")
