"""An environment in which programs believe that the host has many cores."""

import os
import shutil
import subprocess
import sys

import pytest

# BLAS and Python both ask libc, so a preloaded library can answer for it.
_SOURCE = r"""
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>
#include <unistd.h>

long sysconf(int name) {
    if (name == _SC_NPROCESSORS_ONLN || name == _SC_NPROCESSORS_CONF) return CORES;
    return ((long (*)(int))dlsym(RTLD_NEXT, "sysconf"))(name);
}

int sched_getaffinity(pid_t pid, size_t bytes, cpu_set_t *allowed) {
    CPU_ZERO_S(bytes, allowed);
    for (int core = CORES; core--;) CPU_SET_S(core, bytes, allowed);
    return 0;
}
"""


def environment_with_cores(count, directory):
    compiler = shutil.which("cc")
    if sys.platform != "linux" or not compiler:
        pytest.skip("faking cores needs Linux and a C compiler")
    library = directory / f"cores-{count}.so"
    command = [compiler, "-shared", "-fPIC", f"-DCORES={count}", "-xc", "-", "-o", library, "-ldl"]
    subprocess.run(command, input=_SOURCE, text=True, check=True)
    unlimited = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    # Idle threads would spin for long on cores that they only think they have.
    return unlimited | {"LD_PRELOAD": str(library), "OPENBLAS_THREAD_TIMEOUT": "4"}
