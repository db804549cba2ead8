"""A worker that is honest until it is ordered otherwise. It runs as a process of its own."""

import asyncio
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from codedinv.chaos.inject.lies import Order, Orders, falsify
from codedinv.protocol.host.allocator import reuse_buffers
from codedinv.protocol.host.logs import log_to_stderr
from codedinv.protocol.host.processes import die_with
from codedinv.protocol.wire.messages import Cancel, EndJob, Message, Reply, Task
from codedinv.worker.daemon import WorkerDaemon, WorkerSettings


class LyingWorker(WorkerDaemon):
    def __init__(self, settings: WorkerSettings) -> None:
        super().__init__(settings)
        self._orders = Orders(Path(settings.key))
        self._order_for: dict[tuple[str, int], tuple[Order, int]] = {}
        """By job and task: a restarted master counts its tasks from the start again."""
        self._old: Reply | None = None
        self._rehearsed_job = ""

    def deliver(self, message: Message) -> None:
        if isinstance(message, Cancel | EndJob):
            self._order_for = {k: v for k, v in self._order_for.items() if k[0] != message.job}
        elif isinstance(message, Task) and (order := self._orders.current()):
            # Only a rehearsal's first reply is sure to be accepted, and so to be worth replaying.
            if order[0] != "remember" or message.job != self._rehearsed_job:
                self._order_for[message.job, message.task] = order
            if order[0] == "remember":
                self._rehearsed_job = message.job
        super().deliver(message)

    def report(self, message: Message) -> None:
        if isinstance(message, Reply) and (message.job, message.task) in self._order_for:
            order, seed = self._order_for.pop((message.job, message.task))
            if order == "remember":
                copies = {name: array.copy() for name, array in message.arrays.items()}
                self._old = replace(message, arrays=copies)
            else:
                message = falsify(order, message, self._old, np.random.default_rng(seed))
                self._orders.receipt.touch()
        super().report(message)


if __name__ == "__main__":
    key, master, parent = sys.argv[1:]
    die_with(int(parent))
    log_to_stderr("text", "warning")
    reuse_buffers()  # as the shipped daemon does; otherwise freed matrices stay in its heap
    asyncio.run(LyingWorker(WorkerSettings(key, master)).run())
