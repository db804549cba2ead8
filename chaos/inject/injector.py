"""Strikes one job's faults on cue.

A small job is over in milliseconds, before any observer could react. So the proxies stop each
task and reply halfway, and no honest reply goes on until the round's faults have taken hold.
The split scheme's slices are held in the same way, in each stage that has a fault.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from functools import partial

from codedinv.chaos.inject.faults import FAULTS
from codedinv.chaos.inject.rig import Rig
from codedinv.chaos.inject.toxics import Direction
from codedinv.chaos.judge.history import JobHistory, JobTracker, Strike
from codedinv.chaos.scenario.model import FAULTS_IN_THE_ANSWER, RELAY_FAULTS, Phase
from codedinv.report import ProgressEvent

_HOLD_MAX_S = 12.0  # a worker gives up on a master that is silent for 15 s
_RESTARTS = ("restart", "master-restart")
_AT_WORK = ("receiving", "computing", "replying")


class Injector:
    def __init__(self, rig: Rig, history: JobHistory) -> None:
        self._rig, self._history = rig, history
        self._job = JobTracker(history)
        self._change = asyncio.Event()
        self._parked: set[tuple[str, Phase]] = set()
        """The workers whose task or reply is stopped halfway at its proxy."""
        self._in_place: set[Strike] = set()
        self._awaited = [strike for strike in history.strikes if strike.cue.phase]
        """Faults tied to a phase that have yet to take hold."""
        self._over = False

    @contextlib.asynccontextmanager
    async def striking(self) -> AsyncIterator[None]:
        """Run the job inside this. Every fault is healed when it ends."""
        self._rig.checkpoint = self._at_checkpoint
        try:
            async with asyncio.TaskGroup() as group:
                for strike in self._history.strikes:
                    group.create_task(self._play(strike))
                yield
                self._history.seconds = self._job.now()
                self._over, self._awaited = True, []
                self._changed()
        finally:
            self._rig.checkpoint = None

    def on_progress(self, event: ProgressEvent) -> None:
        self._job.note(event)
        for strike in self._in_place:
            if strike.cue.fault.kind == "memory" and "failed" in self._history.outcomes(strike):
                self._confirm(strike, "its task failed under the memory limit")
        self._changed()

    async def _play(self, strike: Strike) -> None:
        fault, job = strike.cue.fault, self._job
        if fault.at is None:
            await self._until(lambda: self._is_due(strike))
        else:
            await self._until(lambda: job.attempt > 0)
            await self._until(lambda: False, fault.at)
        if self._over:
            return
        strike.start, strike.attempt, strike.step = job.now(), job.attempt, job.step
        async with FAULTS[fault.kind](self._rig, strike.cue, partial(self._confirm, strike)):
            self._in_place.add(strike)
            self._changed()
            await self._wait_out(strike)
            strike.end = job.now()

    async def _wait_out(self, strike: Strike) -> None:
        fault, job = strike.cue.fault, self._job

        def is_over() -> bool:
            if fault.until_step and job.round == strike.cue.round and job.step >= fault.until_step:
                return True
            return bool(fault.round or fault.until_step) and job.rounds_ended >= strike.cue.round

        # The duration counts from the first effect, or a short fault could miss every message.
        await self._until(lambda: strike.confirmed is not None or is_over())
        duration = (fault.duration or 0.0) if fault.kind in _RESTARTS else fault.duration
        await self._until(is_over, duration)

    def _confirm(self, strike: Strike, evidence: str) -> None:
        if strike.confirmed is None:
            strike.confirmed, strike.evidence = self._job.now(), evidence
            strike.step = self._job.step or strike.step  # a dead master is in no step
            if strike.cue.phase != strike.cue.placed_during and strike.cue.split:
                strike.start = strike.confirmed  # a liar has its orders long before it lies
            self._changed()

    def _is_due(self, strike: Strike) -> bool:
        cue, this_round = strike.cue, self._awaited_this_round()
        if strike not in this_round:
            return False
        # The master is killed last: without it, no worker reaches the phase its fault awaits.
        if cue.target == "master" and any(other.cue.target != "master" for other in this_round):
            return False
        if cue.placed_during == "broadcast":
            return (cue.worker, "broadcast") in self._parked
        if not self._has_come_to(strike, cue.worker):
            return False
        solving = cue.phase == "solve" and self._job.states.get(cue.worker) == "computing"
        return solving or (cue.worker, "reply") in self._parked

    def _has_come_to(self, strike: Strike, worker: str) -> bool:
        """Whether this worker is as far as the fault's stage. A whole round has only one."""
        return not self._job.step or self._job.stage_of(worker) >= strike.cue.stage

    def _has_taken_hold(self, strike: Strike) -> bool:
        if strike not in self._in_place or strike.confirmed is None:
            return False
        if strike.cue.awaits_replacement:
            return self._job.states.get(strike.cue.worker) in _AT_WORK
        return strike.cue.fault.kind != "lie" or bool(self._history.outcomes(strike))

    def _needs_its_reply(self, strike: Strike) -> bool:
        """A fault on the wire that will take hold as soon as the victim's reply goes on."""
        cue = strike.cue
        parked = (cue.worker, "reply") in self._parked
        touches_it = cue.fault.direction != "to_worker" and cue.fault.kind not in RELAY_FAULTS
        return strike in self._in_place and parked and touches_it

    async def _at_checkpoint(self, worker: str, direction: Direction) -> None:
        if not self._awaited:
            return
        # The bytes are encrypted, so ask the master whether they belong to the present round.
        await self._rig.catch_up()
        phase = self._phase_of_frame(worker, direction)
        if phase is None:
            return
        self._parked.add((worker, phase))
        self._changed()
        try:
            if not await self._until(lambda: self._may_pass(worker, phase), _HOLD_MAX_S):
                self._awaited = []  # the checker will say which never struck
                self._changed()
        finally:
            self._parked.discard((worker, phase))

    def _phase_of_frame(self, worker: str, direction: Direction) -> Phase | None:
        state = self._job.states.get(worker)
        if direction == "to_worker":
            return "broadcast" if state == "receiving" else None
        return "reply" if state in (_AT_WORK if self._job.step else ["computing"]) else None

    def _may_pass(self, worker: str, phase: Phase) -> bool:
        """A task waits for its own worker's fault, and a reply for all faults of the round.

        The exceptions are replies without which a fault cannot take hold: a lie, the news of a
        failed task, and a reply that a fault on the wire is waiting to touch.
        """
        this_round = self._awaited_this_round()
        if phase == "broadcast":
            early = (
                s for s in this_round if (s.cue.worker, s.cue.placed_during) == (worker, phase)
            )
            return all(strike in self._in_place for strike in early)
        due = [strike for strike in this_round if self._has_come_to(strike, worker)]
        its_own = [strike for strike in due if strike.cue.worker == worker]
        if not due or any(s.cue.fault.kind in FAULTS_IN_THE_ANSWER for s in its_own):
            return True
        on_workers = [strike for strike in due if strike.cue.target != "master"]
        return any(s in its_own for s in on_workers) and all(map(self._needs_its_reply, on_workers))

    def _awaited_this_round(self) -> list[Strike]:
        return [strike for strike in self._awaited if strike.cue.round == self._job.round]

    def _changed(self) -> None:
        self._awaited = [strike for strike in self._awaited if not self._has_taken_hold(strike)]
        self._change.set()
        self._change = asyncio.Event()

    async def _until(self, condition: Callable[[], bool], limit_s: float | None = None) -> bool:
        """Wait for the condition or the job's end. False if the time ran out first."""
        try:
            async with asyncio.timeout(limit_s):
                while not (self._over or condition()):
                    await self._change.wait()
        except TimeoutError:
            return False
        return True
