"""`submit`, as `concurrent.futures` users expect it. test_sharing.py cancels jobs that run."""

import gc
import queue
import threading
import weakref
from concurrent.futures import CancelledError, as_completed, wait

import numpy as np
import pytest
import scipy.sparse

import codedinv

from support.matrices import gaussian, relative_error
from support.waiting import wait_until


def test_all_six_operations_at_once_each_get_their_own_result(cluster, rng):
    a, b, tall = gaussian(rng, 30), gaussian(rng, 30, 2), gaussian(rng, 30, 7)
    x, pattern = np.linalg.inv(a), scipy.sparse.eye_array(30, k=1)
    wanted = {
        cluster.submit("inv", a, scheme="split"): x,
        cluster.submit(cluster.pinv, tall): np.linalg.pinv(tall),
        cluster.submit(codedinv.solve, a, b): x @ b,
        cluster.submit("inv_diagonal", a): np.diag(x),
        cluster.submit("inv_entries", a, pattern): x * pattern.toarray(),
        cluster.submit("slogdet", a): np.array(np.linalg.slogdet(a)),
    }
    for future in as_completed(wanted, timeout=60):
        found = future.result()
        found = found.toarray() if scipy.sparse.issparse(found) else np.array(found)
        assert relative_error(found, wanted[future]) < 1e-10
        assert not future.cancel()


def test_operands_may_be_named_as_in_the_methods(cluster):
    future = cluster.submit("inv_entries", a=[[4.0]], pattern=np.array([[True]]), full_output=True)
    entries, report = future.result()
    assert entries[0, 0] == pytest.approx(0.25) and report.operation == "inv_entries"
    assert cluster.submit("solve", [[4.0]], b=[2.0]).result() == pytest.approx([0.5])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("det", [[1]]), "submit takes one of inv, "),
        ((np.linalg.inv, [[1]]), "submit takes one of"),
        (([[1]], [[1]]), "submit takes one of"),
        (("solve", [[1]]), "a right-hand side"),
        (("inv_entries", [[1]]), "a pattern"),
        (("inv", [[1]], [[1]]), "nothing else"),
        (("inv", [[np.nan]]), "NaN"),
    ],
)
def test_bad_input_raises_at_once(cluster, arguments, words):
    with pytest.raises(codedinv.InputError, match=words):
        cluster.submit(*arguments)


def test_a_jobs_error_comes_from_its_future_alone(cluster):
    singular, sound = cluster.submit("inv", np.ones((4, 4))), cluster.submit("inv", [[2.0]])
    assert isinstance(singular.exception(), codedinv.SingularError)
    assert singular.exception().report.error
    assert sound.result() == pytest.approx(0.5)


def test_a_cancelled_future_is_done_for_those_who_wait(daemons):
    daemons.master()  # with no worker, its jobs last
    with daemons.client() as client:
        at_once, later = client.submit("inv", [[1.0]]), client.submit("inv", [[2.0]])
        assert at_once.cancel()
        wait_until(lambda: client.status()["jobs"], "the job")
        assert later.cancel()
        assert wait([at_once, later], timeout=60).done == {at_once, later}
        with pytest.raises(CancelledError):
            later.result()
        wait_until(lambda: not client.status()["jobs"], "the jobs to end", limit_s=20)


def test_a_callback_may_call_the_client(cluster):
    results, may_start = queue.Queue(), threading.Event()
    future = cluster.submit("inv", [[4.0]], progress=lambda _: may_start.wait(60))
    future.add_done_callback(lambda done: results.put(cluster.inv(done.result())))
    may_start.set()
    assert results.get(timeout=60) == pytest.approx(4)


def test_a_future_keeps_its_client_while_it_runs_and_its_input_no_longer(cluster):
    a = np.eye(3) * 2
    future, watched = codedinv.Client(cluster.address, cluster.key).submit("inv", a), weakref.ref(a)
    del a
    gc.collect()
    assert np.allclose(future.result(), np.eye(3) / 2)
    wait_until(lambda: gc.collect() >= 0 and watched() is None, "the input to be freed", 20)
