"""Every operation in both schemes, with nothing installed but what a user has.

The arguments name the extras to try as well: `formats` and `dask`.
"""

import platform
import subprocess
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.sparse

import codedinv

SIZE = 520  # above the order up to which the plans take their simplest way
rng = np.random.default_rng(0)


def assert_close(found, wanted, tolerance=1e-8):
    found, wanted = (x.toarray() if scipy.sparse.issparse(x) else x for x in (found, wanted))
    assert np.shape(found) == np.shape(wanted)
    error = np.linalg.norm(np.subtract(found, wanted)) / np.linalg.norm(wanted)
    assert error < tolerance, f"the relative error is {error:.1e}"


def square_operations(cluster, a, scheme):
    dense = a.toarray() if scipy.sparse.issparse(a) else a
    inverse, pattern = np.linalg.inv(dense), rng.random(a.shape) < 0.02
    vector, columns = rng.standard_normal(SIZE), rng.standard_normal((SIZE, 70))
    for operation, operands, wanted in [
        (cluster.inv, [], inverse),
        (cluster.solve, [vector], inverse @ vector),
        (cluster.solve, [columns], inverse @ columns),
        (cluster.inv_diagonal, [], inverse.diagonal()),
        (cluster.inv_entries, [scipy.sparse.csc_array(pattern)], inverse * pattern),
        (cluster.slogdet, [], np.linalg.slogdet(dense)),
    ]:
        found, report = operation(a, *operands, scheme=scheme, full_output=True)
        assert_close(found, wanted)
        assert report.scheme == scheme and not report.rejected, report


def verdicts(cluster, scheme):
    with warnings.catch_warnings(record=True, action="always") as caught:
        x = cluster.inv(scipy.linalg.hilbert(10), scheme=scheme)
    assert_close(x, scipy.linalg.invhilbert(10), tolerance=1e-2)
    assert any("ill-conditioned" in str(warning.message) for warning in caught)
    singular = rng.standard_normal((SIZE, SIZE))
    singular[-1] = singular[0]
    try:
        cluster.inv(singular, scheme=scheme)
    except codedinv.SingularError:
        return
    raise AssertionError("a singular matrix was inverted")


def only_in_the_whole_scheme(cluster):
    links = rng.random((SIZE, SIZE)) < 0.02
    sparse = scipy.sparse.csc_array(links + links.T + 30 * np.eye(SIZE))
    tall, b = rng.standard_normal((SIZE, 40)), rng.standard_normal(SIZE)
    square_operations(cluster, sparse, "whole")
    for rounds in (1, 2, 3):
        assert_close(cluster.pinv(tall, rounds=rounds), np.linalg.pinv(tall))
    for a in (tall, scipy.sparse.csc_array(tall)):
        assert_close(cluster.solve(a, b), np.linalg.pinv(tall) @ b)
    for solver in ("cg", "sd"):
        assert_close(sparse @ cluster.solve(sparse, b, solver=solver), b)


def command_line(cluster, endings):
    a = rng.standard_normal((5, 5))
    command = [sys.executable, "-P", "-m", "codedinv", "inv"]
    command += ["--master", cluster.address, "--key", cluster.key]
    with tempfile.TemporaryDirectory() as folder:
        for ending in endings:
            source, target = Path(folder, f"a.{ending}"), Path(folder, f"x.{ending}")
            codedinv.write_matrix(source, a)
            subprocess.run([*command, source, "-o", target, "--quiet"], check=True)
            assert_close(codedinv.read_matrix(target).values, np.linalg.inv(a))


def beside_dask():
    import distributed

    a = rng.standard_normal((SIZE, SIZE))
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as dask,
        distributed.Client(dask) as client,
        codedinv.DaskCluster(client, stragglers=0) as cluster,
    ):
        assert_close(cluster.inv(a, scheme="split", timeout=120), np.linalg.inv(a))


def main(extras):
    warnings.simplefilter("error", scipy.linalg.LinAlgWarning)
    versions = [f"{name} {version(name)}" for name in ("numpy", "scipy", "pyzmq")]
    print(f"Short run on Python {platform.python_version()}", *versions, sep=", ", flush=True)
    real, imaginary = rng.standard_normal((2, SIZE, SIZE))
    # Well conditioned, so that no split job has cause to fall back on the whole scheme.
    real += 4 * SIZE**0.5 * rng.permutation(np.eye(SIZE))
    with codedinv.LocalCluster(workers=4, stragglers=1) as cluster:
        for scheme in ("whole", "split"):
            square_operations(cluster, real, scheme)
            square_operations(cluster, real + 1j * imaginary, scheme)
            verdicts(cluster, scheme)
        only_in_the_whole_scheme(cluster)
        command_line(cluster, ["csv", "npy", "mtx", "mat"])
        if "formats" in extras:
            command_line(cluster, ["h5", "xlsx", "parquet", "zarr"])
    if "dask" in extras:
        beside_dask()


if __name__ == "__main__":
    main(sys.argv[1:])
