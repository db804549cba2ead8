import gc
import os
import signal

# The test processes share the cores with their clusters, so spinning BLAS threads only slow them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Hundreds of commands and daemons start, and each would compile the whole source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import numpy as np
import pytest
from hypothesis import settings

import codedinv
from codedinv.clusters.local.keys import TemporaryKeys

from support.daemons import Daemons
from support.keys import sharing_rsa_keys

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A suite started in the background ignores SIGINT, and every command would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def shared_rsa_keys():
    with sharing_rsa_keys():
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(20)


@pytest.fixture
def no_collections():
    """What a reference cycle holds then stays alive, where a test can see it."""
    gc.disable()
    yield
    gc.enable()


@pytest.fixture(scope="session")
def cluster():
    """Shared by many tests, so none may harm its workers."""
    with codedinv.LocalCluster(workers=6, stragglers=2) as running:
        yield running


@pytest.fixture
def daemons(tmp_path):
    with Daemons(tmp_path, TemporaryKeys(tmp_path)) as running:
        yield running
