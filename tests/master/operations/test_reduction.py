"""A narrow least-squares problem, which the master reduces as it arrives."""

import numpy as np
import pytest

import codedinv
from codedinv.master.jobs.scheduler import Limits
from codedinv.protocol.wire import messages

from support import hard
from support.matrices import gaussian, relative_error
from support.simulation import World, received


@pytest.fixture
def small_tiles(monkeypatch):
    """Every tall matrix is reduced, a few rows at a time."""
    monkeypatch.setattr("codedinv.protocol.job._REDUCED_BYTES_MIN", 0)
    monkeypatch.setattr("codedinv.client.transfers.TILE_BYTES", 2000)
    monkeypatch.setattr("codedinv.master.operations.reduction._ROWS_AT_ONCE", 64)


@pytest.mark.parametrize("is_complex", [False, True])
def test_it_gives_the_solution_and_the_misfit_and_workers_get_only_a_triangle(
    small_tiles, rng, is_complex
):
    a, b, world = gaussian(rng, 3001, 7, is_complex), gaussian(rng, 3001, 2), World()
    x, report = world.run("solve", a, b)
    wanted = np.linalg.lstsq(a, b)[0]
    assert relative_error(x, wanted) < 1e-13 and report.reduced and report.shape == (3001, 7)
    assert report.misfit == pytest.approx(np.linalg.norm(a @ wanted - b), rel=1e-12)
    assert max(operand.rows for operand in received(world.workers[0], messages.Operand)) == 9


@pytest.mark.parametrize("family", [hard.regression, hard.collinear, hard.weighted])
def test_its_digits_are_true(small_tiles, family):
    for seed in (1, 2, 4, 5, 8, 13):
        case = hard.Case.draw(family, seed, 45)
        case.sparse, case.scheme = False, "auto"
        x, report = case.run()
        case.assert_honest(x, report.digits)
        assert report.reduced and report.digits > case.digits(x) - 9


def test_the_rank_is_judged_as_for_all_of_the_rows(small_tiles, rng, monkeypatch):
    a = gaussian(rng, 5000, 4) * [1e-9, 1, 1, 1e5]
    a[:, 2] = a[:, 1] + 1e-13 * a[:, 2]  # under 5,000 eps, and far over the triangle's 5
    b = gaussian(rng, 5000, 1)
    x, report = World().run("solve", a, b)
    wanted, theirs = World().run("solve", a, b, scheme="whole")
    assert report.reduced and not theirs.reduced and report.rank == theirs.rank == 3
    assert np.allclose(x, wanted, rtol=1e-6, atol=0) and report.caution == theirs.caution


def test_heavy_rows_that_hide_the_rank_bring_the_caution(small_tiles, rng):
    a = gaussian(rng, 3000, 5)
    a[1234] *= 1e16
    report = World().run("solve", a, a @ np.ones(5))[1]
    assert report.reduced and report.rank == 1 and "a few rows" in report.caution


def test_the_master_needs_no_room_for_the_matrix(small_tiles, rng, monkeypatch):
    monkeypatch.setattr("codedinv.master.schemes.needs._REDUCING_BYTES", 16_000)
    a = gaussian(rng, 20_000, 3)
    world = World(limits=Limits(memory_bytes=a.nbytes // 10))
    assert relative_error(world.run("solve", a, a @ np.ones(3))[0], np.ones((3, 1))) < 1e-13


class Bits:
    """33 million entries that are computed as they are read."""

    shape, dtype = (3_300_000, 10), np.dtype(float)

    def __getitem__(self, part):
        rows, columns = (
            np.arange(*side.indices(n)) for side, n in zip(part, self.shape, strict=True)
        )
        return ((rows[:, None] >> columns) & 1).astype(float)


@pytest.mark.long
def test_on_real_daemons_with_a_bad_entry_named(cluster):
    b = (np.arange(Bits.shape[0]) % 1024).astype(float)
    x, report = cluster.solve(Bits(), b, full_output=True)
    assert report.reduced and np.allclose(x, 2.0 ** np.arange(10), rtol=0, atol=1e-9)
    assert report.bytes_to_workers < 10**6
    b[-1] = np.nan
    with pytest.raises(codedinv.InputError, match="NaN"):
        cluster.solve(Bits(), b)


def test_a_column_that_would_lose_digits_to_underflow_is_refused(small_tiles, rng):
    a, b = gaussian(rng, 3000, 3) * 1e-305, gaussian(rng, 3000, 1) * 1e-314
    with pytest.raises(codedinv.InputError, match="too small to be reduced"):
        World().run("solve", a, b)
