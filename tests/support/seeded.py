"""What the seeded simulations share: drawing jobs and faults, judging, and replaying a seed."""

import gc
import os
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
import scipy.sparse

from codedinv.master.schemes.choosing import worker_needs
from codedinv.protocol.errors import SingularError

from support.matrices import relative_error, with_singular_values
from support.simulation import LIES

PARTS_OF_AN_INVERSE = ("inv_diagonal", "inv_entries")
REPLAY = os.environ.get("CODEDINV_SEED")


def draw_job(random, sizes=(1, 12)):
    """The operation and its operands, the options, and the result as the master sends it."""
    rng = np.random.default_rng(random.getrandbits(32))
    operation = random.choice(
        ["inv", "inv", "inv", "solve", "solve", "pinv", "pinv", *PARTS_OF_AN_INVERSE, "slogdet"]
    )
    rows = random.randint(*sizes)
    square = operation != "pinv" and (operation != "solve" or random.random() < 0.6)
    columns = rows if square else random.randint(*sizes)
    values = rng.uniform(1, 4, min(rows, columns))
    a = with_singular_values(rng, rows, columns, values, random.random() < 0.2)
    options = {
        "code": random.choice(["brs", "brs", "cyclic", "rateless"]),
        "combine": random.choice(["before", "before", "after"]),
    }
    sparse = random.random() < 0.1
    if square and not sparse and random.random() < 0.5:
        options = {"scheme": "split", "code": random.choice(["brs", "cyclic", "orthonormal"])}
    b, wanted = None, np.linalg.pinv(a)
    match operation:
        case "pinv":
            options["rounds"] = random.randint(1, 3)
        case "solve":
            b = rng.standard_normal((rows, random.choice([1, 2, 5, 9, 70])))
            wanted = wanted @ b
        case "inv_diagonal":
            wanted = np.diag(wanted)[:, None]
        case "inv_entries":
            b = rng.random(a.shape) < 2 / rows
            b[rng.integers(rows), rng.integers(rows)] = True
            wanted = wanted.T[b.T][:, None]
        case "slogdet":
            wanted = np.array(np.linalg.slogdet(a))[:, None]
    if operation in ("inv", *PARTS_OF_AN_INVERSE) and rows > 1 and random.random() < 0.1:
        a[-1], wanted = a[0], None
    return (operation, scipy.sparse.csc_array(a) if sparse else a, b), options, wanted


def judge(outcome, wanted):
    if wanted is None:
        assert isinstance(outcome, SingularError), outcome
    else:
        assert not isinstance(outcome, Exception), outcome
        assert relative_error(outcome[0], wanted) < 1e-10, "a wrong result"


def strike(world, worker, within_s):
    random = world.random
    faults = [
        worker.disconnect,
        worker.kill,
        worker.freeze,
        worker.crash_compute,
        partial(setattr, worker, "slowness", random.choice([5, 50, 1000])),
        partial(setattr, worker, "lie", random.choice(list(LIES.values()))),
    ]
    world.after(random.uniform(0, within_s), random.choice(faults))


def disturb_for_a_while(world, clients):
    random = world.random
    worker, seconds = random.choice(world.workers), random.choice([0.02, 0.3, 4, 15])
    match random.choice(["cut", "kill", "kill", "freeze", "crash", "master", "client"]):
        case "cut" | "kill" as kind:
            worker.disconnect() if kind == "cut" else worker.kill()
            world.after(seconds, worker.connect)
        case "freeze":
            worker.freeze()
            world.after(seconds, partial(worker.freeze, False))
        case "crash":
            worker.crash_compute()
        case "master":
            world.restart_master()
        case "client" if clients:
            client = random.choice(list(clients.values()))
            client.disconnect()
            world.after(seconds, client.connect)


def had_only_the_liar(exchange):
    """The other workers were away or frozen, or else too small for so few to share the job."""
    figures, honest = exchange.figures, exchange.world.workers[:-1]
    needs = worker_needs(exchange.request.spec, figures["workers"], figures["threshold"])
    too_small = all(worker.memory_bytes < needs[figures["scheme"]] for worker in honest)
    return not exchange.honest_worker_at_failure or too_small


def array_bytes(holdings):
    """Of the arrays that a compute process really has, whatever the master has booked."""
    seen, pending, total = set(), [holdings._workbench, holdings._shares], 0
    while pending:
        if id(item := pending.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, np.ndarray) and isinstance(item.base, np.ndarray):
            pending.append(item.base)  # factors are a view of the matrix that they overwrote
        elif isinstance(item, np.ndarray):
            total += item.nbytes
        elif isinstance(item, dict) or type(item).__module__.startswith("codedinv.worker"):
            pending += gc.get_referents(item)
    return total


def replayably(simulation, seeds):
    for seed in seeds:
        try:
            simulation(seed)
        except Exception as error:
            error.add_note(f"replay with CODEDINV_SEED={seed}")
            raise


def in_batches(*ends):
    """The seeds from 0, cut at these ends. All batches but the first are long tests."""
    if REPLAY:
        return pytest.mark.parametrize("seeds", [[int(REPLAY)]], ids=[f"from-{REPLAY}"])
    batches = [
        pytest.param(range(start, end), id=f"from-{start}", marks=pytest.mark.long if start else ())
        for start, end in pairwise([0, *ends])
    ]
    return pytest.mark.parametrize("seeds", batches)
