import pytest

from codedinv.protocol.host.blas import users_thread_limit, without_threads
from codedinv.worker.compute import threads


class LibraryDeniedThreads:
    """OpenBLAS on a host that refuses new threads: it records the count all the same."""

    threading_layer, count = "pthreads", 1

    def get_num_threads(self):
        return self.count

    def set_num_threads(self, count):
        self.count = count


def test_blas_stays_on_one_thread_if_the_host_gives_it_no_more(monkeypatch):
    library, counts = LibraryDeniedThreads(), []
    monkeypatch.setattr(threads, "blas_libraries", lambda: [library])
    threads.Cores(8).run(lambda: counts.append(library.count), 1, niceness=0)
    assert counts == [1]


@pytest.mark.parametrize(
    "variables, limit",
    [({}, 0), ({"OMP_NUM_THREADS": "3,2"}, 3), ({"OPENBLAS_NUM_THREADS": "5"}, 5)],
)
def test_the_users_thread_limit_survives_loading_blas_without_threads(variables, limit):
    environment = without_threads(without_threads(variables))
    assert environment["OPENBLAS_NUM_THREADS"] == "1"
    assert users_thread_limit(environment) == limit
