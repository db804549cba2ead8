"""Seeded fault schedules against kept factorizations and their questions.

Replay one with: CODEDINV_SEED=17 pytest tests/master/jobs/test_kept_simulation.py
"""

from collections import Counter, deque
from dataclasses import replace
from functools import partial
from random import Random
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse

from codedinv.client.request import Request
from codedinv.master.factorization import attempts
from codedinv.master.jobs.job import Job, State
from codedinv.master.records.roster import Worker
from codedinv.master.rounds.job_workers import JobWorkers
from codedinv.master.rounds.split.run import SplitRun
from codedinv.master.schemes.choosing import worker_needs
from codedinv.master.schemes.needs import master_needs
from codedinv.protocol.job import JobSpec
from codedinv.protocol.wire.messages import OPERATOR, Release

from support import hard
from support.matrices import gaussian, with_singular_values
from support.seeded import (
    array_bytes,
    disturb_for_a_while,
    draw_job,
    had_only_the_liar,
    in_batches,
    judge,
    replayably,
    strike,
)
from support.simulation import LIES, Canceller, Client, Kept, World, world_of

FORMS = ("split", "whole", "sparse")
OPERATIONS = ("solve", "inv", "inv_diagonal", "inv_entries", "slogdet")
WITHDRAWN = Exception("its client withdrew it")
SEVERAL_DIGITS = attempts.SEVERAL_DIGITS
FAULTS_END_S = 8.0
LINGERS_S = 40.0
IDLE_MAX_S = 0.7
"""Longer than a chain of messages and checks, and shorter than any wait for a worker."""


@pytest.fixture(autouse=True)
def scaled_down(monkeypatch):
    """So that these matrices fall into several classes, are swept, and can share a worker."""
    monkeypatch.setattr("codedinv.master.jobs.admission.SIZE_CLASSES", (10**4, 10**5))
    monkeypatch.setattr("codedinv.master.operations.entries.SMALL_ORDER", 16)
    monkeypatch.setattr("codedinv.master.jobs.placement._PROCESS_BYTES", 1000)
    monkeypatch.setattr(attempts, "SEVERAL_DIGITS", SEVERAL_DIGITS)


class Matrix:
    """A harmless core, perhaps in extreme units, so that every answer is known."""

    def __init__(self, random, form=None, kind=None):
        self.random, self.rng = random, np.random.default_rng(random.getrandbits(32))
        self.form, rng = form or random.choice(FORMS), self.rng
        kind = kind or random.choice(["plain"] * 5 + ["units", "units", "chain", "growth"])
        size = random.choice([random.randint(1, 6), random.randint(10, 24)])
        core = with_singular_values(rng, size, size, rng.uniform(1, 4, size), random.random() < 0.3)
        self.rows = self.columns = np.ones(size)
        if kind == "units":
            self.rows, self.columns = hard.units(rng, (2, size), 2)
        elif kind == "chain":  # it needs the balanced scaling
            core, self.columns = np.eye(7) - np.eye(7, k=1), 1000.0 ** np.arange(7)
            self.rows = 1 / self.columns
        elif kind == "growth" and self.form != "sparse":  # it needs a stable method
            core = np.eye(64) - 0.9 * np.tril(np.ones((64, 64)), -1)
            core[:, -1] = self.rows = self.columns = np.ones(64)
        self.a = self.rows[:, None] * core * self.columns
        self.inverse = np.linalg.pinv(core) / self.columns[:, None] / self.rows
        sign, logarithm = np.linalg.slogdet(core)
        self.slogdet = np.array([[sign], [logarithm + np.log(self.rows * self.columns).sum()]])

    def request(self, workers, stragglers):
        codes = ["brs", "brs", "cyclic", "orthonormal" if self.form == "split" else "rateless"]
        options = {"code": self.random.choice(codes), "stragglers": stragglers}
        options |= {"scheme": "whole"} if self.form == "whole" else {}
        a = scipy.sparse.csr_array(self.a) if self.form == "sparse" else self.a
        return Request("factor", a, None, options, {"workers": workers})

    def draw_question(self):
        """The method, its arguments, and the result as the master sends it."""
        random, size, inverse = self.random, len(self.a), self.inverse
        match operation := random.choice(["solve", "solve", *OPERATIONS]):
            case "solve":
                trans, columns = random.choice("NNTH"), random.choice([1, 1, 2, 9, 70])
                b = gaussian(self.rng, size, columns, random.random() < 0.2)
                b *= (self.rows if trans == "N" else self.columns)[:, None]
                inverse = {"N": inverse, "T": inverse.T, "H": inverse.conj().T}[trans]
                return operation, (b, trans), inverse @ b
            case "inv_entries":
                pattern = self.rng.random(inverse.shape) < 2 / size
                pattern.flat[np.argmax(np.abs(inverse))] = True
                return operation, (pattern,), inverse.T[pattern.T][:, None]
        wanted = {"inv": inverse, "inv_diagonal": np.diag(inverse)[:, None]}
        return operation, (), wanted.get(operation, self.slogdet)


class Owner:
    """A client that factors a matrix, asks its questions a few at a time, and ends it somehow."""

    def __init__(self, matrix, request, questions, *, is_patient=False):
        self.matrix, self.request, self._is_patient = matrix, request, is_patient
        self.planned = deque(matrix.draw_question() for _ in range(questions))
        self.client = self.kept = None
        attempts.SEVERAL_DIGITS = SEVERAL_DIGITS  # whatever the last seed left
        self.asked, self.is_done, self.was_ended = [], False, False

    def begin(self, world):
        self.world, self.client = world, Client(world, self.request)
        self.go_on()

    @property
    def open(self):
        return [exchange for exchange in self.client.exchanges if exchange.outcome is None]

    def go_on(self):
        random, client = self.world.random, self.client
        if isinstance(client.outcome, tuple) and not self.kept:
            self.kept = Kept(client)
        if self.kept and self.planned and len(self.open) < random.choice([1, 1, 1, 3]):
            self.ask(*self.planned.popleft())
        if client.outcome and not (self.kept and self.planned):
            self.is_done = not self.open
            if self.kept and not self._is_patient and (self.is_done or random.random() < 0.05):
                self._is_patient = True
                self.world.after(random.choice([0, 0, 0, LINGERS_S]), self.end)
        if not self.is_done:
            self.world.after(random.choice([0.01, 0.1, 0.3]), self.go_on)

    def ask(self, operation, arguments, wanted):
        random = self.world.random
        fate = "" if self._is_patient else random.choice([""] * 7 + ["time", "withdraw", "cancel"])
        seconds = random.choice([0.005, 0.03, 0.1, 1]) * random.uniform(1, 3)
        options = {"timeout": seconds} if fate == "time" else {}
        # Few questions need a second attempt, so some are made to look as if they did.
        attempts.SEVERAL_DIGITS = random.choice([SEVERAL_DIGITS] * 7 + [-1])
        question = getattr(self.kept, operation)(*arguments, **options)
        question.wanted, question.fate = wanted, fate
        self.asked.append(question)
        if fate == "withdraw":
            self.world.after(seconds, partial(withdraw, question))
        elif fate == "cancel":
            self.world.after(seconds, lambda: Canceller(self.world, question.job, "client"))

    def end(self):
        self.was_ended = True
        match self.world.random.choice(["close", "close", "cancel", "vanish"]):
            case "close":
                self.kept.close()
            case "cancel":
                Canceller(self.world, self.kept.report.job, OPERATOR)
            case "vanish":
                self.client.disconnect()
                for question in self.open:
                    question.outcome = WITHDRAWN

    def explains(self, question):
        """Whether what this client did, or the loss of its connection, is the cause of an error."""
        error, cause = question.outcome, getattr(question.outcome, "cause", "")
        if "no longer has the factorization" in str(error):
            return self.was_ended or self.client.peer_of_answer != question.peer_of_answer
        if cause == "cancelled":
            return self.was_ended or question.fate == "cancel"
        return error is WITHDRAWN or (cause == "timeout" and question.fate == "time")


def withdraw(question):
    if question.outcome is None:
        question.send(Release)
        question.outcome = WITHDRAWN


def judge_answer(world, exchange, wanted, seen):
    if wanted is not None or exchange.request.spec.operation != "factor":
        judge(exchange.outcome, wanted)
    else:
        assert not isinstance(exchange.outcome, Exception), exchange.outcome
    if isinstance(exchange.outcome, tuple):
        spec, report = exchange.request.spec, exchange.outcome[1]
        assert set(report.rejected) <= {worker.name for worker in world.workers if worker.lied}
        if spec.is_kept:
            seen.update([spec.operation, spec.trans, report.scheme])
            seen.update([f"second attempt in {spec.operation}"] * bool(report.second_attempt))


def assert_room_is_not_overdrawn(world):
    scheduler = world.scheduler
    bookings, pool, jobs = scheduler._dispatch._bookings, scheduler.pool, scheduler._jobs
    claims = [storage.claim for storage in pool.storages]
    assert sum(claim.memory_bytes for claim in claims if not claim.is_small) <= pool.memory_bytes
    for peer, record in scheduler.roster.connected.items():
        worker, booked = world.peers[peer], bookings.on(record)
        total = sum(size for tenant, size in booked.items() if not tenant.is_small)
        assert total <= worker.memory_bytes, "a worker is overdrawn"
        own = [p.holdings for p in worker.processes if p.alive and p.owner.name in jobs]
        if len(own) > 1 and not worker.frozen:
            assert sum(map(array_bytes, own)) <= worker.memory_bytes, "overbooked"


def lacks_room(scheduler, job):
    """Beside kept factorizations and jobs that wait for them."""
    kept = [other for other in scheduler._jobs.values() if other.state is State.KEPT]
    bookings, workers = scheduler._dispatch._bookings, scheduler.roster.connected.values()
    if job.waiting_for == "the master's memory":
        stuck = [other for other in scheduler._jobs.values() if other.place and other.storage]
        claimed = sum(other.storage.claimed_memory for other in kept + stuck)
        needs = master_needs(job.spec, len(workers), 1, 10**9)
        return claimed + needs.working + needs.spoolable > scheduler.pool.memory_bytes
    taken = [
        sum(bookings.on(w).get(k.tenant, 0) for k in kept if k is not job.keeper) for w in workers
    ]
    if not job.execution:
        return any(taken)
    shares = len(workers) if isinstance(job.round, SplitRun) else 1  # it may have to take them all
    least = shares * job.execution.workers.least_memory
    return any(size + least > w.hello.memory for w, size in zip(workers, taken, strict=True))


def assert_workers_keep_only_what_is_booked(world):
    """For when nothing has been asked for a while."""
    scheduler = world.scheduler
    for peer, record in scheduler.roster.connected.items():
        worker, booked = world.peers[peer], scheduler._dispatch._bookings.on(record)
        if not (worker.frozen or worker.running):
            for name, job in worker.executor.jobs.items():
                size = booked[scheduler._jobs[name].tenant]
                assert array_bytes(job._process.holdings) <= size, "it keeps more than is booked"


def assert_nothing_is_left(world):
    def is_empty():
        scheduler = world.scheduler
        bookings, workers = (
            scheduler._dispatch._bookings,
            filter(None, (w.executor for w in world.workers)),
        )
        held = (scheduler._jobs, scheduler.pool.storages, bookings._on_worker, bookings._of_tenant)
        return not (any(held) or any(executor.jobs for executor in workers))

    assert world.run_until(is_empty, limit_s=2 * LINGERS_S), "something was left after the end"


def simulate_within_the_promise(seed, seen):
    """Up to s workers fail at any time, and the healthy ones never stand idle for them."""
    world = World(seed, workers=1 + seed % 6)
    random, size = world.random, len(world.workers)
    stragglers, matrix = random.randrange(size), Matrix(random)
    victims = random.sample(world.workers, stragglers)
    for worker in victims:
        strike(world, worker, random.choice([0.3, 3, FAULTS_END_S]))
        if random.random() < 0.3:  # and it comes back, as the same process or another
            world.after(random.uniform(0, FAULTS_END_S), worker.connect)
    owner = Owner(matrix, matrix.request(size, stragglers), 6, is_patient=True)
    last_activity = [0.0, 0]

    def watch():
        world.after(0.1, watch)
        answered = len(owner.asked) - len(owner.open)
        at_work = any(worker.running for worker in world.workers if worker not in victims)
        # With k = 1 a determinant waits a few seconds for a second word.
        in_vote = any(q.request.spec.operation == "slogdet" for q in owner.open)
        if at_work or not owner.open or answered != last_activity[1]:
            last_activity[:] = world.now, answered
        allowed_s = 8 if in_vote and size - stragglers == 1 else IDLE_MAX_S
        assert world.now - last_activity[0] < allowed_s, "a question waited for a straggler"

    owner.begin(world)
    watch()
    assert world.run_until(lambda: owner.is_done), "a question hung"
    judge_answer(world, owner.client, None, seen)
    for question in owner.asked:
        judge_answer(world, question, question.wanted, seen)
    world.run_until(lambda: False, limit_s=1 + max(0, FAULTS_END_S - world.now))
    assert_workers_keep_only_what_is_booked(world)
    owner.kept.close()
    for worker in victims:
        worker.freeze(False)
        worker.connect()
    assert_nothing_is_left(world)


class Crowd:
    """Factorizations and other jobs, on daemons on which the largest only just fits."""

    def __init__(self, seed, spool, seen):
        random, size = Random(seed), 2 + seed % 4
        self.has_faults, self.has_liar = seed % 3 > 0, seed % 3 == 2 and size > 2
        self.owners, self.orders, self.clients, self.seen = [], [], {}, seen
        for _ in range(random.randint(1, 3)):
            matrix, stragglers = Matrix(random), random.randrange(self.has_liar, size)
            request = matrix.request(random.choice([None, size]), stragglers)
            self.owners.append(Owner(matrix, request, random.randint(2, 7)))
        for _ in range(random.randint(0, 3)):
            job, options, wanted = draw_job(random, (3, 24))
            options["stragglers"] = random.randrange(self.has_liar, size)
            self.orders.append((Request(*job, options, {}), wanted))
        on_worker, on_master = np.max([*map(partial(self.needs, size), self.groups())], axis=0)
        self.world = world_of(
            [int(on_worker * random.choice([1, 1, 1.3, 2.5])) for _ in range(size)],
            seed,
            memory_bytes=int(on_master * random.choice([1, 1.5, 4])),
            spool=random.choice([None, spool]),
        )

    def groups(self):
        """The specs that must fit together: a job, or a factorization and one of its questions."""
        yield from ([request.spec] for request, _ in self.orders)
        for owner in self.owners:
            spec = owner.request.spec
            for operation, _, wanted in owner.planned:
                entries = {"wanted_entries": len(wanted), "wanted_columns": spec.rows}
                fields = {"solve": {"rhs_columns": 2 * wanted.shape[1]}, "inv": {}, "slogdet": {}}
                fields = fields.get(operation, entries) | {"operation": operation, "factors": "f"}
                yield [spec, replace(spec, **fields)]

    @staticmethod
    def needs(size, specs):
        threshold = size - specs[0].stragglers
        on_master = [master_needs(spec, size, threshold, 10**9) for spec in specs]
        on_worker = max(max(worker_needs(spec, size, threshold).values()) for spec in specs)
        return on_worker, sum(need.working + need.spoolable for need in on_master)

    def run(self):
        world, random = self.world, self.world.random
        starts = [partial(self.begin, owner) for owner in self.owners]
        for start in starts + [partial(self.submit, n) for n in range(len(self.orders))]:
            world.after(random.uniform(0, random.choice([0.1, 5])), start)
        for _ in range(random.randint(1, 8) * self.has_faults):
            world.after(random.uniform(0, 10), partial(disturb_for_a_while, world, self.clients))
        if self.has_liar:
            world.workers[-1].lie = random.choice(list(LIES.values()))

        def fail_for_a_true_cause(job, error, now, fail=Job.fail):
            assert "only kept" not in str(error) or lacks_room(world.scheduler, job), error
            fail(job, error, now)

        self.watch()
        with patch.object(Job, "fail", fail_for_a_true_cause):
            assert world.run_until(self.is_done, limit_s=400), "a job hung"
        for number, (_, wanted) in enumerate(self.orders):
            self.judge(self.clients[number], wanted)
        for owner in self.owners:
            self.judge(owner.client, None)
            for question in owner.asked:
                if not owner.explains(question):
                    self.judge(question, question.wanted)
        assert_nothing_is_left(world)

    def begin(self, owner):
        owner.begin(self.world)
        self.clients[owner] = owner.client

    def submit(self, number):
        self.clients[number] = Client(self.world, self.orders[number][0])

    def watch(self):
        self.world.after(0.2, self.watch)
        assert_room_is_not_overdrawn(self.world)
        self.seen.update({job.waiting_for for job in self.world.scheduler._jobs.values()})

    def is_done(self):
        everyone = len(self.clients) == len(self.owners) + len(self.orders)
        answered = all(client.outcome for client in self.clients.values())
        return everyone and answered and all(owner.is_done for owner in self.owners)

    def judge(self, exchange, wanted):
        error = str(exchange.outcome) if isinstance(exchange.outcome, Exception) else ""
        if "only kept factorizations" in error:
            self.seen["kept out"] += 1
        elif "no worker could give a right reply" in error:
            assert self.has_liar and had_only_the_liar(exchange), error
        elif not (self.has_faults and "the job needs" in error):  # too few workers were there
            judge_answer(self.world, exchange, wanted, self.seen)


def count_objects(*roots):
    """By attribute, all that the product's objects hold, short of workers and bounded queues."""
    seen, pending, counts = set(), [(root, "") for root in roots], Counter()
    while pending:
        item, name = pending.pop()
        counts[name] += 1
        if id(item) in seen or getattr(item, "maxlen", None) or isinstance(item, Worker):
            continue
        seen.add(id(item))
        if isinstance(item, dict | list | set | tuple | deque):
            pending += [
                (part, name) for part in (item.values() if isinstance(item, dict) else item)
            ]
        elif type(item).__module__.startswith("codedinv"):
            pending += [(part, name) for name, part in getattr(item, "__dict__", {}).items()]
    return counts


@in_batches(12, 70)
def test_no_question_is_wrong_or_waits_within_s_faults(seeds):
    seen = Counter()
    replayably(partial(simulate_within_the_promise, seen=seen), seeds)
    if len(seeds) > 50:
        assert {*OPERATIONS, *"NTH", "whole", "split", "second attempt in factor"} <= {*seen}


@in_batches(6, 64)
def test_beside_other_jobs_on_little_memory_every_error_has_a_true_cause(tmp_path, seeds):
    seen = Counter()
    replayably(lambda seed: Crowd(seed, tmp_path, seen).run(), seeds)
    waits = {"the workers' memory", "the master's memory", "earlier questions to its factorization"}
    if len(seeds) > 50:
        assert {*OPERATIONS, *waits, "kept out", "second attempt in solve"} <= {*seen}


def simulate_a_long_life(seed):
    """Questions are cut short and workers come and go, and what is held at rest stays the same."""
    world = World(seed, workers=3)
    random = world.random
    matrix = Matrix(random, FORMS[seed % 3], "plain")
    owner = Owner(matrix, matrix.request(3, 1), 0)
    owner.world, owner.client = world, Client(world, owner.request)
    owner.kept = Kept(owner.client)
    counts = []
    for questions in (4, 30):
        for _ in range(questions):
            owner.ask(*matrix.draw_question())
            worker = random.choice(world.workers)
            fault = random.choice([worker.restart, worker.disconnect, worker.crash_compute, dict])
            world.after(random.uniform(0, 0.3), fault)
            world.after(0.3, worker.connect)
            assert world.run_until(lambda: not owner.open), "a question hung"
        world.run_until(lambda: False, limit_s=4)
        for peer in list(world.peers.values()):
            peer.disconnect() if isinstance(peer, Canceller) else None
        for trans in "NTN":
            owner.kept.solve(matrix.a, trans).result()
            world.run_until(lambda: False, limit_s=3)
        assert_workers_keep_only_what_is_booked(world)
        holdings = [p.holdings for w in world.workers for p in w.processes if p.alive]
        counts.append(
            count_objects(world.scheduler, *(w.executor for w in world.workers), *holdings)
        )
    for question in owner.asked:
        if not owner.explains(question):
            judge_answer(world, question, question.wanted, Counter())
    grown = {name: more for name, more in (counts[1] - counts[0]).items() if more > 6}
    grown.pop("_reasons", None)  # of cancellations, of which the last 1,024 are remembered
    assert not grown, "these grow with the questions"


@in_batches(2, 9)
def test_what_is_held_does_not_grow_with_the_questions(seeds):
    replayably(simulate_a_long_life, seeds)


def forget_to_transpose(spec, asked, question=JobSpec.question):
    return replace(question(spec, asked), trans="N")


def deal_one_row(workers, now, first_rows=JobWorkers.first_rows):
    return first_rows(workers, now)[:1]


def do_nothing(*_):
    pass


PLANTED = {
    "protocol.job.JobSpec.question": (forget_to_transpose, "promise", "a wrong result"),
    "master.rounds.job_workers.JobWorkers.first_rows": (deal_one_row, "promise", "waited for"),
    "master.rounds.job_workers.JobWorkers._end_on": (do_nothing, "promise", "left after the end"),
    "master.records.bookings.Bookings.fits_beside": (lambda *_: True, "crowd", "overdrawn"),
    "master.jobs.job.Job.is_busy": (False, "crowd", None),
    "master.rounds.ledger.Ledger.keep_only": (do_nothing, "life", "grow with the questions"),
    "worker.compute.workbench.Workbench.drop_passing": (
        do_nothing,
        "life",
        "more than is booked|grow",
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("place", PLANTED)
def test_a_planted_bug_is_found(monkeypatch, tmp_path, place):
    bug, name, complaint = PLANTED[place]
    monkeypatch.setattr(f"codedinv.{place}", bug)
    simulations = {
        "promise": partial(simulate_within_the_promise, seen=Counter()),
        "crowd": lambda seed: Crowd(seed, tmp_path, Counter()).run(),
        "life": simulate_a_long_life,
    }
    with pytest.raises(AssertionError, match=complaint):
        replayably(simulations[name], range(60))
