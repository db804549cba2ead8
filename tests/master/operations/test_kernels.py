"""Cholesky and QR in the split scheme, beside LU, and what `assume_a` changes."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import codedinv
from codedinv.master.rounds.codes import FixedCode
from codedinv.protocol.errors import InputError, SingularError
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.wire import messages

from support import exact, hard
from support.cases import long_after
from support.matrices import gaussian, lapack_ratio, positive_definite, relative_error
from support.public_data import public_file
from support.simulation import LIES, Worker, World, received, world_of


def matrix_for(kernel, rng, size, is_complex=False):
    if kernel == "cholesky":
        return positive_definite(rng, size, is_complex)
    if kernel == "lu":
        return gaussian(rng, size, size, is_complex)
    a = np.eye(size) - 0.9 * np.tril(np.ones((size, size)), -1)
    a[:, -1] = 1
    return a * (np.exp(1j) if is_complex else 1)


def answers(a, b):
    """By QR, which neither grows nor shares code with ours."""
    q, r = np.linalg.qr(a)
    inverse, pattern = scipy.linalg.solve_triangular(r, q.conj().T), np.eye(len(a))[::-1]
    sign = np.linalg.slogdet(q).sign * np.prod(np.sign(r.diagonal()))
    return [
        ("inv", (), inverse),
        ("solve", (b,), inverse @ b),
        ("inv_diagonal", (), inverse.diagonal()[:, None]),
        ("inv_entries", (pattern,), inverse[::-1].diagonal()[:, None]),
        ("slogdet", (), np.array([[sign], [np.log(np.abs(r.diagonal())).sum()]])),
    ]


@pytest.mark.parametrize("kernel", ["cholesky", "qr"])
@settings(max_examples=6)
@given(st.integers(45, 100), st.integers(1, 12), st.booleans(), st.integers(0, 2**32))
def test_every_operation_once_and_on_kept_factors(kernel, size, workers, is_complex, seed):
    rng = np.random.default_rng(seed)
    a = matrix_for(kernel, rng, size, is_complex)
    options = {"stragglers": int(rng.integers(workers)), "scheme": "split"}
    world = World(seed, workers)
    f = world.factor(a, **options)
    for worker in world.workers[: rng.integers(workers)]:  # so that k differs from the factors'
        worker.kill()
    for operation, operands, wanted in answers(a, gaussian(rng, size, 70, is_complex)):
        once = World(seed, workers).run(operation, a, *operands, **options)
        for x, report in (once, getattr(f, operation)(*operands).result()):
            assert np.allclose(x, wanted, rtol=0, atol=1e-10 * max(1, np.abs(wanted).max()))
            assert (report.scheme, report.method, report.rejected) == ("split", kernel, [])


@pytest.mark.parametrize("is_complex", long_after(1, [False, True]))
def test_the_diagonal_needs_no_backward_pass(rng, is_complex):
    a, world = positive_definite(rng, 530, is_complex), World(workers=3)
    wanted = np.linalg.inv(a).diagonal()
    for x, report in (
        world.run("inv_diagonal", a, scheme="split"),
        world.factor(a).inv_diagonal().result(),
    ):
        error = np.abs(x[:, 0] / wanted - 1).max()
        assert error < 1e-12 and 10 < report.digits <= 1 - np.log10(error)
    steps = received(world.workers[0], messages.Step)
    assert "backward" not in {step.layout.move_at(step.position)[0] for step in steps}


@pytest.mark.parametrize("kernel", ["cholesky", "qr"])
@pytest.mark.parametrize("operation", ["inv", "inv_diagonal"])
@pytest.mark.parametrize("slice_number", [1, 4, 8, 11])
def test_a_liar_in_mid_run_is_named_and_a_lost_share_is_rebuilt(
    rng, monkeypatch, kernel, operation, slice_number
):
    monkeypatch.setattr("codedinv.master.operations.entries.SMALL_ORDER", 32)
    a, world = matrix_for(kernel, rng, 96), World(workers=5)
    liar, victim = world.workers[:2]

    def lie(answer):
        step = next(s for s in received(liar, messages.Step) if s.task == answer.task)
        if step.layout.kernel != kernel or step.layout.slice_number(step.position) < slice_number:
            return answer
        if victim.executor:
            world.after(0, victim.kill)
            world.after(0, lambda: world.workers.append(Worker(world, "new")))
        return LIES["tiny"](answer)

    liar.lie, liar.slowness = lie, 0.3
    x, report = world.run(operation, a, scheme="split", stragglers=1)
    wanted = next(wanted for name, _, wanted in answers(a, a) if name == operation)
    assert relative_error(x, wanted) < 1e-11 and report.rejected == ["w0"] and "new" in report.used


@pytest.mark.parametrize("kernel", ["cholesky", "qr"])
@pytest.mark.parametrize("operation", ["inv", "inv_diagonal"])
def test_the_masters_own_slices(rng, monkeypatch, kernel, operation):
    """The code's rows are so alike that no two of them decode well."""
    monkeypatch.setattr("codedinv.master.operations.entries.SMALL_ORDER", 32)
    a, world, asked = matrix_for(kernel, rng, 70, True), World(workers=3), []
    next_row = FixedCode.next_row
    monkeypatch.setattr(FixedCode, "next_row", lambda *given: asked.append(1) or next_row(*given))
    code = np.array([[1, 1], [1, 1 + 1e-5], [1, 1 + 2e-5]])
    x, _ = world.run(operation, a, scheme="split", code=code)
    wanted = next(wanted for name, _, wanted in answers(a, a) if name == operation)
    assert asked and relative_error(x, wanted) < 1e-11


@pytest.mark.parametrize("workers", long_after(1, [6, 16, 32]))
def test_cholesky_on_a_kernel_with_little_jitter(no_fallback, workers):
    a = hard.gaussian_kernel(96, 4) + 1e-9 * np.eye(96)
    x, report = World(workers=workers).run("inv", a, stragglers=workers // 8 + 1)
    error = hard.worst_error(x[:, :3], exact.solve(a, np.eye(96, 3)))
    assert report.method == "cholesky" and not report.rejected and np.array_equal(x, x.T)
    assert lapack_ratio(a, x) <= 30 and error <= 10 ** (1 - report.digits) < 1e-2


def test_a_rounding_between_the_triangles_still_gets_cholesky(rng):
    a = positive_definite(rng, 60) * (1 + 2**-52 * rng.integers(2, size=(60, 60)))
    x, report = World().run("inv", a, scheme="split")
    assert not np.array_equal(a, a.T) and report.method == "cholesky" and lapack_ratio(a, x) <= 30


@pytest.mark.parametrize(("size", "blocks"), [(6000, 4), (6000, 28), (50_000, 4), (3001, 7)])
def test_a_share_for_cholesky_is_little_more_than_half(size, blocks):
    full, half = (
        Layout(size, blocks, 256 // blocks, 1, False, True, True, kernel=kernel).share_bytes
        for kernel in ("lu", "cholesky")
    )
    assert 0.5 < half / full < 0.6


def test_workers_too_small_for_lu_take_a_matrix_said_to_be_definite(rng):
    a, world = positive_definite(rng, 600), world_of([1_200_000] * 3)
    with pytest.raises(InputError, match="of memory on each of its 3 workers"):
        world.run("inv", a)
    assert lapack_ratio(a, world.run("inv", a, assume_a="pos")[0]) <= 30


FORMS = [("split", np.array), ("whole", np.array), ("whole", scipy.sparse.csr_array)]


def indefinite(rng, is_complex, row=41):
    """Its leading rows are definite up to this one, and its diagonal is positive."""
    lower, signs = np.tril(gaussian(rng, 60, 60, is_complex), -1) / 8 + np.eye(60), np.ones(60)
    signs[row - 1] = -0.05
    a = (lower * signs) @ lower.conj().T
    return (a + a.conj().T) / 2


@pytest.mark.parametrize(("scheme", "form"), FORMS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("operation", ["inv", "slogdet", "factor"])
def test_a_breakdown_is_an_error_only_if_the_user_said_pos(
    rng, scheme, form, is_complex, operation
):
    a, world = indefinite(rng, is_complex), World()
    place = "41" if form is np.array else r"\d+"  # a sparse matrix is factored in another order
    with pytest.raises(
        np.linalg.LinAlgError, match=f"not positive definite.*row {place} "
    ) as caught:
        world.run(operation, form(a), scheme=scheme, assume_a="pos")
    assert not isinstance(caught.value, SingularError)
    report = world.run(operation, form(a), scheme=scheme)[1]
    assert report.method in ("lu", "sparse-lu") and not report.rejected
    assert report.second_attempt.startswith("by LU, since") == (scheme == "split")
    assert not any(w["replies_rejected"] for w in world.scheduler.status(world.now)["workers"])


@pytest.mark.parametrize(("scheme", "form"), FORMS)
@pytest.mark.parametrize(
    ("a", "words"),
    [
        ([[1, 0], [0, 0]], "row 2"),
        ([[1, 1 + 1e-12], [1 + 1e-12, 1]], "breaks down"),
        ([[1, 1, 0], [1, 1, 1], [0, 1, 1]], "breaks down"),
        ([[2, 1], [0, 2]], "not Hermitian.*average it"),
        ([[1, 1e200], [1e200, 1]], "too large for its diagonal"),
    ],
)
def test_other_ways_of_not_being_definite(scheme, form, a, words):
    with pytest.raises(np.linalg.LinAlgError, match=f"not positive definite.*{words}"):
        World().run("slogdet", form(np.array(a, float)), scheme=scheme, assume_a="pos")


def test_a_liar_cannot_call_a_matrix_indefinite(rng):
    a, world = positive_definite(rng, 20), World(workers=3)
    world.workers[0].lie, world.workers[0].slowness = LIES["false proof"], 0.1
    x, report = world.run("inv", a, scheme="whole", assume_a="pos")
    assert report.rejected == ["w0"] and lapack_ratio(a, x) <= 30


@pytest.mark.parametrize("scheme", ["whole", "split"])
def test_general_skips_cholesky(rng, scheme):
    a = positive_definite(rng, 20)
    assert World().run("inv", a, scheme=scheme, assume_a="general")[1].method == "lu"


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_root_is_choleskys_in_the_users_units(rng, is_complex):
    units = hard.units(rng, 50, 6)
    plain, z = positive_definite(rng, 50, is_complex), gaussian(rng, 50, 3, is_complex=True)
    x, report = World().factor(units[:, None] * plain * units).root(z).result()
    assert relative_error(x / units[:, None], np.linalg.cholesky(plain) @ z) < 1e-12
    assert 0 < report.residual < 1e-13 and report.digits > 12


@pytest.mark.parametrize("a", [np.diag([1.0, -1]), scipy.sparse.eye_array(2)], ids=["lu", "sparse"])
def test_other_factors_have_no_root(a):
    with pytest.raises(InputError, match="dense and positive definite"):
        World().factor(a).root(np.ones(2)).result()


@pytest.mark.parametrize("workers", [6, 16, 32])
@pytest.mark.parametrize("name", long_after(1, ["494_bus.mtx", "mhd1280b.mtx.gz"]))
def test_public_positive_definite_matrices(rng, name, workers):
    a = codedinv.read_matrix(public_file(f"matrices/{name}")).values.toarray()
    x, report = World(workers=workers).run("inv", a, stragglers=workers // 8 + 1, scheme="split")
    assert (report.method, report.rejected) == ("cholesky", []) and lapack_ratio(a, x) <= 30
    units, chosen = np.exp2(-np.round(np.log2(a.diagonal().real) / 2)), rng.choice(len(a), 4)
    scaled = exact.refine(a * np.outer(units, units), np.eye(len(a))[:, chosen], 20)
    wanted = scaled * np.outer(units, units[chosen])
    assert relative_error(x[:, chosen], wanted) < 10.0 ** (1 - report.digits)


@pytest.mark.parametrize("seed", range(8))
def test_a_pivot_of_zero_is_an_error_whichever_way_the_code_rounds_it(seed):
    with pytest.raises(np.linalg.LinAlgError, match=r"breaks down|singular to working precision"):
        World(seed).run("inv", np.ones((2, 2)), scheme="split", assume_a="pos")
