"""The workers as one job sees them: what all of its rounds share."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from codedinv.master.actions import Abort, Action, Send, SkipIncoming
from codedinv.master.records.bookings import Bookings, Tenant
from codedinv.master.records.history import History
from codedinv.master.records.roster import Roster, Worker
from codedinv.master.rounds.blame import Blame, Fault, Situation
from codedinv.master.rounds.ledger import Ledger
from codedinv.protocol.wire.messages import Cancel, EndJob

GAVE_WAY = "it made room for an earlier job"


@dataclass(frozen=True)
class _Survey:
    available: list[Worker]
    basis: tuple[int, int]
    able: list[Worker]
    crowded: dict[Worker, int]
    """Those that would be able without other jobs, and the memory wanted of each."""


@dataclass
class JobWorkers:
    job: str
    """The name under which they hold its data. A question uses its factorization's."""
    is_kept: bool
    roster: Roster
    bookings: Bookings
    tenant: Tenant
    history: History
    actions: list[Action]
    task_ids: Iterator[int]
    row_numbers: dict[str, int]
    """The secret shuffle: by a worker's name, the row of the generator that it gets."""
    blame: Blame
    usual_memory: int
    """What the job books on a worker that has that much."""
    ledger: Ledger
    least_memory: int = 0
    """Smaller workers get no task in this round."""
    _refused: dict[Worker, int] = field(default_factory=dict)
    _survey: _Survey | None = None

    def able(self, now: float) -> list[Worker]:
        """Those that are large enough, and on which other jobs leave room."""
        return self._surveyed(now).able

    def has_room(self, worker: Worker, size: int) -> bool:
        """For so many bytes of this job in all. A refusal that other jobs cause is remembered."""
        if self.bookings.has_room(self.tenant, worker, size):
            return True
        if size <= self.roster.memory_of(worker):
            self._refused[worker] = size
        return False

    def book(self, worker: Worker, size: int = 0) -> None:
        self.bookings.book(self.tenant, worker, max(size, self._usual_on(worker)))

    def try_to_book(self, worker: Worker, size: int) -> bool:
        """For memory that the job can do without."""
        if fits := self.bookings.has_room(self.tenant, worker, size):
            self.bookings.book(self.tenant, worker, size)
        return fits

    def has_booked(self, worker: Worker) -> bool:
        return self.tenant in self.bookings.on(worker)

    def wants(self, now: float) -> dict[Worker, int]:
        """The memory that the job has asked for in this turn, and that other jobs hold."""
        wanted = self._surveyed(now).crowded | self._refused
        return {w: size for w, size in wanted.items() if not self.blame.is_barred(w.name)}

    def begin_turn(self) -> None:
        self._refused.clear()

    def crowding(self, worker: Worker, since: float) -> int:
        """How many times slower than usual the worker may have been, with other jobs to run."""
        return self.bookings.most_jobs(worker, since)

    def neighbours(self, worker: Worker) -> int:
        """Among how many the host's cores are divided. A smaller job will soon be gone."""
        jobs = sum(t.size_class >= self.tenant.size_class for t in self.bookings.active_on(worker))
        return self.roster.per_host[worker.hello.host] * max(1, jobs)

    def unbarred(self, now: float) -> list[Worker]:
        return [w for w in self.able(now) if not self.blame.is_barred(w.name)]

    def fault_of_loss(self, worker: Worker) -> Fault:
        held = self.bookings.on(worker)
        is_largest = held.get(self.tenant, 0) >= max(held.values(), default=0)
        return "lost" if is_largest else "lost_in_company"

    def first_rows(self, now: float) -> list[tuple[Worker, int]]:
        """Who starts a round with which row. Quiet workers come last, so they are on standby.

        Nothing is queued for one that lags, unless the round cannot do without it.
        """
        workers = filter(self._is_able, filter(None, map(self.roster.known.get, self.row_numbers)))
        return [
            (worker, self.row_numbers[worker.name])
            for worker in sorted(workers, key=lambda worker: not worker.responsive(now))
            if worker.connected
            and not (worker.draining or self.blame.is_barred(worker.name))
            and worker not in self.ledger.lagging
        ]

    def cancel(self, worker: Worker, tasks: list[int]) -> None:
        """These must be all of its tasks. Whatever is on its way to it or from it stops too.

        One that lags goes on, or it would begin to receive a kept matrix anew for every question.
        """
        worker.cancelled.extend(tasks)
        if tasks and not (worker.connected and worker in self.ledger.lagging):
            self._end_round_on(worker)

    def reason_to_give_up(
        self, now: float, *, checking: bool, has_fallback: bool = False
    ) -> Exception | None:
        survey = self._surveyed(now)
        fit = [*survey.able, *survey.crowded]
        away = self.row_numbers.keys() - {worker.name for worker in survey.available}
        situation = Situation(
            stalled=not checking and all(self.blame.is_barred(worker.name) for worker in fit),
            has_fallback=has_fallback,
            workers_answering=len(fit),
            workers_known=len(self.roster.known),
            others_away=not all(map(self.blame.is_barred, away)),
        )
        return self.blame.reason_to_give_up(situation, now)

    def vacate(self, worker: Worker, now: float) -> None:
        """Give up all that the job holds on a worker that has no task of it."""
        self._end_on(worker)
        self.ledger.clear(worker)
        self.bookings.release_on(self.tenant, worker, now)

    def rest(self, size: int, now: float) -> None:
        """Between questions: workers keep `size` bytes, and replaced ones are forgotten."""
        processes = {worker.process for worker in self.roster.known.values()}
        self.ledger.keep_only(processes)
        self.bookings.rest(self.tenant, size, processes, now)
        for worker in self.roster.connected.values():
            if worker not in self.ledger.lagging and self.bookings.shrink(self.tenant, worker):
                self._end_round_on(worker)

    def release(self, now: float) -> None:
        """Free what the workers hold. One that is away asks when it comes back."""
        for worker in self.roster.connected.values():
            if self.ledger.knows(worker):
                self._end_on(worker)
        self.ledger.reset()
        self.bookings.release(self.tenant, now)

    def _end_round_on(self, worker: Worker) -> None:
        job, peer = self.job, worker.peer
        self.ledger.forget_unconfirmed(worker)
        self.ledger.lagging.pop(worker, None)
        self.actions += [Abort(peer, job), Send(peer, Cancel(job)), SkipIncoming(peer, job)]

    def _end_on(self, worker: Worker) -> None:
        # A task that came after the end would open the job again.
        self.actions += [Abort(worker.peer, self.job), Send(worker.peer, EndJob(self.job))]

    def _usual_on(self, worker: Worker) -> int:
        return max(self.least_memory, min(self.usual_memory, self.roster.memory_of(worker)))

    def _is_able(self, worker: Worker) -> bool:
        return self.bookings.has_room(self.tenant, worker, self._usual_on(worker))

    def _surveyed(self, now: float) -> _Survey:
        """It is asked for after every message, and seldom changes."""
        available, survey = self.roster.available(now), self._survey
        basis = (self.bookings.version, self.least_memory)
        if survey is None or survey.available is not available or survey.basis != basis:
            survey = self._survey = _Survey(available, basis, [], {})
            for worker in available:
                if self._is_able(worker):
                    survey.able.append(worker)
                elif self.least_memory <= self.roster.memory_of(worker):
                    survey.crowded[worker] = self._usual_on(worker)
        return survey
