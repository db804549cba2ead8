"""The ways to answer wrongly, and the files through which a liar is told to."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from codedinv.chaos.scenario.model import Lie
from codedinv.protocol.wire.messages import Reply, Slice, TaskFailed

Answer: TypeAlias = Reply | Slice | TaskFailed

REPLAYS = ("old-task", "old-numbers")


class Order(NamedTuple):
    what: Lie | Literal["remember", "piece"]
    seed: int
    stage: int = 1
    """In the split scheme, slices of earlier stages stay honest."""


def falsify(lie: Lie, reply: Answer, old: Answer | None, rng: np.random.Generator) -> Answer:
    if isinstance(reply, TaskFailed):  # a hard matrix can be singular in its first scaling
        return TaskFailed(reply.task, "singular", job=reply.job)
    values = reply.arrays["values"].copy()
    match lie:
        case "singular":
            return TaskFailed(reply.task, "singular", job=reply.job)
        case "fake-proof":
            vectors = 1 if "witness" in reply.arrays else 2  # least squares has one
            proof = rng.standard_normal((len(values), vectors)).astype(values.dtype)
            return TaskFailed(reply.task, "singular", job=reply.job, arrays={"proof": proof})
        case "old-task" | "old-numbers":
            assert old, "the runner first has the liar remember a reply"
            return old if lie == "old-task" else replace(old, task=reply.task, job=reply.job)
        case "noise":
            values += values.std() * rng.standard_normal(values.shape)
        case "nan":
            values.flat[rng.integers(values.size)] = np.nan
        case "shape":
            values = np.vstack([values, values[:1]])
        case "one-in-a-million":
            # A millionth of a negligible entry is less than honest rounding, and no lie.
            sizes = np.abs(values)
            values.flat[rng.choice(np.flatnonzero(sizes >= sizes.max() / 10))] *= 1 + 1e-6
    return replace(reply, arrays=reply.arrays | {"values": values})


class Orders:
    """Files beside a liar's key: one says what to do with new tasks, one that it has lied."""

    def __init__(self, key: Path) -> None:
        self._order = key.with_suffix(".order")
        self.receipt = key.with_suffix(".lied")

    @contextmanager
    def standing(self, order: Order) -> Iterator[None]:
        self.receipt.unlink(missing_ok=True)
        draft = self._order.with_suffix(".draft")
        draft.write_text(json.dumps(order))
        draft.replace(self._order)
        try:
            yield
        finally:
            self._order.unlink(missing_ok=True)

    def current(self) -> Order | None:
        try:
            return Order(*json.loads(self._order.read_text()))
        except FileNotFoundError:
            return None
