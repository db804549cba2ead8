"""One job's compute process: the tasks that it owes, and replacing it when it dies or stalls."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeAlias

from codedinv.protocol.host.logs import log
from codedinv.protocol.host.refusals import describe_refusal
from codedinv.protocol.wire.codec import Specs
from codedinv.protocol.wire.messages import (
    Cancel,
    Complaint,
    EndJob,
    Iterating,
    Message,
    Operand,
    Reply,
    Slice,
    Started,
    Step,
    Task,
    TaskFailed,
)
from codedinv.worker.compute.holdings import NO_TASK
from codedinv.worker.compute.pipe import describe_need

STALLED_S = 8.0
TICK_S = 0.5
"""Time is counted in ticks, so that a pause of the daemon itself condemns nobody."""

_IDLE_DEATHS_MAX = 10


@dataclass(frozen=True)
class Death:
    how: str
    by_itself: bool


class Process(Protocol):
    def begin(self, message: Message, specs: Specs) -> None:
        """Start a message, whose arrays follow through `write`."""

    def write(self, chunk: memoryview) -> None:
        """An empty chunk abandons the message. Raises MemoryError."""

    def cancel_through(self, task: int) -> None: ...

    def is_working(self) -> bool:
        """Whether it has used CPU time since the last call."""

    def kill(self, *, wait: bool = False) -> None: ...


class ProcessOwner(Protocol):
    def on_message(self, message: Message) -> None: ...

    def on_death(self, death: Death) -> None: ...


StartProcess: TypeAlias = Callable[[bool, ProcessOwner], Process]
"""Its first argument is true for a process that must compute on one thread. Raises OSError."""


class JobProcess:
    """A compute process and the tasks that it owes. Between jobs it has no name."""

    def __init__(self, start_process: StartProcess, report: Callable[[Message], None]) -> None:
        self.name = ""
        self._owed: deque[int] = deque()
        self.one_thread = False
        self._start_process, self._report = start_process, report
        self._cancelled_through = NO_TASK
        self._passing_on = False
        self._operand_bytes_waiting = 0
        self._idle_ticks = self._idle_deaths = 0
        self._mishap: tuple[Complaint, str] | None = None
        """Why operands were lost, to be told in place of a bare "missing"."""
        self.refusal = ""
        """Why it has no process, if it has none. Each further message is another try."""
        self._process = self._start()

    def begin(self, message: Message, specs: Specs, memory_bytes: int) -> None:
        self._process = self._process or self._start()
        if self._process is None:
            self._mishap = ("crashed", f"it {self.refusal}")
            return
        self._need = f"out of memory: {describe_need(message, specs)}"
        size = sum(spec.nbytes for spec in specs.values())
        # A straggler is sent every round's right-hand side, and the daemon holds them meanwhile.
        waiting = self._operand_bytes_waiting if self._owed else 0
        self._passing_on = waiting + size <= memory_bytes
        if self._passing_on:
            if isinstance(message, Operand):
                self._operand_bytes_waiting = waiting + size * bool(self._owed)
            self._process.begin(message, specs)
        else:
            self._mishap = ("memory", self._need)

    def write(self, chunk: memoryview) -> None:
        if self._process and self._passing_on:
            self._passing_on = bool(chunk)
            try:
                self._process.write(chunk)
            except MemoryError:
                self._replace_process("memory", self._need)

    def finish(self, message: Message) -> None:
        passed_on, self._passing_on = self._passing_on, False
        if not isinstance(message, Task | Step):
            return
        if passed_on:
            self._owed.append(message.task)
            if len(self._owed) == 1:
                self._tell(Started(message.task))
        else:
            self._tell(TaskFailed(message.task, "missing"))

    def cancel(self) -> None:
        self.write(memoryview(b""))
        if self._process and self._owed and self._owed[-1] > self._cancelled_through:
            log("task cancelled", job=self.name)
            self._cancelled_through = self._owed[-1]
            self._process.cancel_through(self._cancelled_through)

    def end_round(self) -> None:
        self.cancel()
        if self._process:
            self._process.begin(Cancel(self.name), {})

    def retire(self) -> None:
        self.cancel()
        if self._process:
            self._process.begin(EndJob(self.name), {})
        self.name, self._mishap = "", None

    def adopt(self, name: str) -> None:
        self.kill_stale_tasks()
        # Another master numbers its tasks afresh, so old cancellations must not apply to them.
        self.name, self._cancelled_through = name, NO_TASK
        if self._process:
            self._process.cancel_through(NO_TASK)

    def close(self, *, wait: bool = False) -> None:
        self._passing_on = False
        self._owed.clear()
        if self._process:
            self._process.kill(wait=wait)

    def kill_stale_tasks(self) -> None:
        if self._owed and not self.name:
            self._replace_process("cancelled", "")

    def watch(self) -> None:
        waiting = self._owed and self._process and not self._process.is_working()
        self._idle_ticks = self._idle_ticks + 1 if waiting else 0
        if self._idle_ticks * TICK_S >= STALLED_S:
            self.on_death(Death(f"used no CPU for {STALLED_S:g} s", by_itself=True))

    def on_message(self, message: Message) -> None:
        if isinstance(message, Iterating):
            self._tell(message)
        elif isinstance(message, TaskFailed) and message.task not in self._owed:
            # It was about an operand, or about the work that follows a step's early answer.
            self._mishap = (message.complaint, message.detail)
        elif isinstance(message, Reply | Slice | TaskFailed):
            self._owed.popleft()
            self._idle_deaths = self._operand_bytes_waiting = 0
            self._tell(message)
            if self._owed:
                self._tell(Started(self._owed[0]))

    def on_death(self, death: Death) -> None:
        log("compute process replaced", logging.WARNING, job=self.name, reason=f"it {death.how}")
        self._idle_deaths += death.by_itself and not (self._owed or self._passing_on)
        if self._idle_deaths >= _IDLE_DEATHS_MAX:
            # Staying connected would look healthy and never answer.
            raise SystemExit(f"no compute process stays alive: the last one {death.how}")
        self.one_thread |= death.by_itself and bool(self.name)
        self._replace_process("crashed", f"its compute process {death.how}")

    def _start(self) -> Process | None:
        try:
            process = self._start_process(self.one_thread, self)
        except OSError as error:
            reason = describe_refusal(error)
            if not self.refusal:
                log("compute process refused", logging.WARNING, reason=reason)
            self.refusal = f"cannot start a compute process: {reason}"
            return None
        self.refusal = ""
        return process

    def _replace_process(self, complaint: Complaint, detail: str) -> None:
        if self._process:
            self._process.kill()
        self._process = self._start()
        self._passing_on, self._idle_ticks = False, 0
        self._mishap = (complaint, detail) if self.name else None
        while self._owed:
            self._tell(TaskFailed(self._owed.popleft(), "missing"))

    def _tell(self, message: Started | Iterating | Reply | Slice | TaskFailed) -> None:
        if message.task <= self._cancelled_through:
            return
        if isinstance(message, TaskFailed) and message.complaint == "missing" and self._mishap:
            message, self._mishap = TaskFailed(message.task, *self._mishap), None
        if isinstance(message, Reply | TaskFailed):
            log("task finished", job=self.name, outcome=getattr(message, "complaint", "reply"))
        self._report(replace(message, job=self.name))
