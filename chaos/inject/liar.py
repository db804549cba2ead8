"""A worker that is honest until it is ordered otherwise. It runs as a process of its own."""

import asyncio
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from codedinv.chaos.inject.lies import Answer, Order, Orders, falsify
from codedinv.chaos.scenario.schedule import RESULT_STAGE
from codedinv.protocol.host.allocator import reuse_buffers
from codedinv.protocol.host.logs import log_to_stderr
from codedinv.protocol.host.processes import die_with
from codedinv.protocol.wire.messages import (
    Cancel,
    EndJob,
    Message,
    Piece,
    Reply,
    Slice,
    Step,
    Task,
    TaskFailed,
)
from codedinv.worker.daemon import WorkerDaemon, WorkerSettings


class LyingWorker(WorkerDaemon):
    def __init__(self, settings: WorkerSettings) -> None:
        super().__init__(settings)
        self._orders = Orders(Path(settings.key))
        self._order_for: dict[tuple[str, int], Order] = {}
        """By job and task: a restarted master counts its tasks from the start again."""
        self._old: Answer | None = None
        self._rehearsed_job = ""

    def deliver(self, message: Message) -> None:
        if isinstance(message, Cancel | EndJob):
            self._order_for = {k: v for k, v in self._order_for.items() if k[0] != message.job}
        elif isinstance(message, Piece):
            self._spoil_if_ordered(message)
        elif isinstance(message, Task | Step) and (order := self._order_about(message)):
            # Only a rehearsal's first reply is sure to be accepted, and so to be worth replaying.
            if order.what != "remember" or message.job != self._rehearsed_job:
                self._order_for[message.job, message.task] = order
            if order.what == "remember":
                self._rehearsed_job = message.job
        super().deliver(message)

    def report(self, message: Message) -> None:
        if (
            isinstance(message, Reply | Slice | TaskFailed)
            and message.arrays
            and (order := self._order_for.pop((message.job, message.task), None))
        ):
            if order.what == "remember":
                copies = {name: array.copy() for name, array in message.arrays.items()}
                self._old = replace(message, arrays=copies)
            elif order.what != "piece":
                rng = np.random.default_rng(order.seed)
                message = falsify(order.what, message, self._old, rng)
                self._orders.receipt.touch()
        super().report(message)

    def _spoil_if_ordered(self, piece: Piece) -> None:
        """One bit, before the piece is put where other workers ask for it."""
        if (order := self._orders.current()) and order.what == "piece":
            values = piece.arrays["bytes"]
            values.flat[
                np.random.default_rng([order.seed, piece.parcel]).integers(values.size)
            ] ^= 1
            self._orders.receipt.touch()

    def _order_about(self, task: Task | Step) -> Order | None:
        order = self._orders.current()
        if order is None or isinstance(task, Task):
            return order
        if not task.slice_wanted:
            return None
        number = task.layout.slice_number(task.position)
        stage = number if number <= task.layout.steps else RESULT_STAGE
        return order if stage >= order.stage else None


if __name__ == "__main__":
    key, settings, parent = sys.argv[1:]
    die_with(int(parent))
    log_to_stderr("text", "warning")
    reuse_buffers()  # as the shipped daemon does; otherwise freed matrices stay in its heap
    asyncio.run(LyingWorker(WorkerSettings(key, **json.loads(settings))).run())
