"""Every direct method on hosts where BLAS really runs several threads."""

import subprocess
import sys

import numpy as np
import psutil
import pytest
import scipy.linalg
import scipy.sparse

from support.daemons import wait_for_idle_workers
from support.many_cores import environment_with_cores
from support.matrices import dense, gaussian, positive_definite, relative_error

SIZE = 220  # OpenBLAS keeps to one thread below about 200


def jobs_by_method(rng, is_complex):
    square, tall = gaussian(rng, SIZE, SIZE, is_complex), gaussian(rng, SIZE, 110, is_complex)
    return {
        "lu": ("inv", square),
        "cholesky": ("inv", positive_definite(rng, SIZE, is_complex)),
        "qr": ("pinv", tall),
        "svd": ("pinv", tall[:, :40] @ gaussian(rng, 40, 110)),
        "sparse-lu": ("inv", scipy.sparse.csc_array(square)),
        "sparse-normal": ("pinv", scipy.sparse.csc_array(tall)),
    }


@pytest.mark.parametrize("cores", [4, 16])
@pytest.mark.long
def test_a_standalone_worker_runs_every_direct_method(daemons, tmp_path, rng, cores):
    daemons.master()
    flags = ["--key", daemons.key("node", "worker"), "--master", daemons.address]
    worker = daemons.start("node", "worker", *flags, env=environment_with_cores(cores, tmp_path))
    with daemons.client() as client:
        wait_for_idle_workers(client, 1)
        for is_complex in (False, True):
            for method, (operation, a) in jobs_by_method(rng, is_complex).items():
                x, report = getattr(client, operation)(a, stragglers=0, full_output=True)
                assert relative_error(x, scipy.linalg.pinv(dense(a))) < 1e-9
                assert report.method == method
                # A deadlock would be cured by a retry, so no task may have failed.
                assert {task.outcome for task in report.tasks} == {"used"}
        (compute,) = psutil.Process(worker.pid).children()
        assert compute.num_threads() >= cores, "BLAS ran on too few threads to prove anything"


def test_the_plain_call_on_sixteen_cores(tmp_path, rng):
    a = gaussian(rng, SIZE)
    np.save(tmp_path / "a.npy", a)
    script = (
        "import codedinv, numpy\n"
        "x, report = codedinv.inv(numpy.load('a.npy'), full_output=True, timeout=120)\n"
        "assert not [task for task in report.tasks if task.outcome == 'failed'], report.tasks\n"
        "numpy.save('x.npy', x)"
    )
    environment = environment_with_cores(16, tmp_path)
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    assert relative_error(np.load(tmp_path / "x.npy"), np.linalg.inv(a)) < 1e-10
