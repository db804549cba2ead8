"""Each fault as a context: in force on entry, healed on exit.

A fault calls `confirm` with what it saw when, and only when, it has had an effect.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial
from random import Random
from typing import TypeAlias

from codedinv.chaos.inject import memory, signals
from codedinv.chaos.inject.lies import Order
from codedinv.chaos.inject.rig import Rig
from codedinv.chaos.inject.toxics import Damage, Delay, Hold, Throttle, Toxic
from codedinv.chaos.scenario.model import RELAY_FAULTS, Kind
from codedinv.chaos.scenario.schedule import Cue

Confirm: TypeAlias = Callable[[str], None]
InForce: TypeAlias = AbstractAsyncContextManager[None]

_CPU_PERIOD_S = 0.1


def _delay(rig: Rig, cue: Cue, confirm: Confirm) -> InForce:
    return _on_the_wire(Delay(cue.delay_s), rig, cue, confirm)


def _partition(rig: Rig, cue: Cue, confirm: Confirm) -> InForce:
    return _on_the_wire(Hold(), rig, cue, confirm)


def _bandwidth(rig: Rig, cue: Cue, confirm: Confirm) -> InForce:
    return _on_the_wire(Throttle(cue.fault.bytes_per_second), rig, cue, confirm)


@asynccontextmanager
async def _damage(rig: Rig, cue: Cue, confirm: Confirm) -> AsyncIterator[None]:
    async with _on_the_wire(Damage(cue.fault.flips, Random(cue.seed)), rig, cue, confirm):
        yield
    # A damaged length goes unnoticed until more bytes come, which would spoil the next job.
    await rig.disconnect(cue.worker)


@asynccontextmanager
async def _freeze(rig: Rig, cue: Cue, confirm: Confirm) -> AsyncIterator[None]:
    # A reply that waits at the proxy's checkpoint counts as not yet sent.
    with rig.proxies[cue.worker].applying(Hold(), "to_master"):
        async with signals.stopped(rig.processes[cue.worker]) as family:
            if family:
                confirm(f"stopped: process {', '.join(str(process.pid) for process in family)}")
            yield


@asynccontextmanager
async def _slow_cpu(rig: Rig, cue: Cue, confirm: Confirm) -> AsyncIterator[None]:
    async def stutter(pause: AsyncExitStack) -> None:
        while True:
            await asyncio.sleep(_CPU_PERIOD_S * (1 - cue.fault.share))
            await pause.aclose()
            await asyncio.sleep(_CPU_PERIOD_S * cue.fault.share)
            await pause.enter_async_context(_freeze(rig, cue, confirm))

    async with AsyncExitStack() as pause:
        await pause.enter_async_context(_freeze(rig, cue, confirm))
        async with _meanwhile(stutter(pause)):
            yield


@asynccontextmanager
async def _kill(rig: Rig, cue: Cue, confirm: Confirm) -> AsyncIterator[None]:
    confirm(f"dead: process {await rig.kill(cue.target)}")
    if cue.target != "master":
        await rig.disconnect(cue.worker)
    yield
    await rig.start(cue.target)


def _memory(rig: Rig, cue: Cue, confirm: Confirm) -> InForce:
    """Its only effect is a task that fails, so the injector confirms it from the job's events."""
    return memory.limited(rig.processes[cue.worker])


def _lie(rig: Rig, cue: Cue, confirm: Confirm) -> InForce:
    order = Order(cue.lie, cue.seed, cue.stage)
    return _ordered(order, rig, cue, partial(confirm, "the liar sent its false answer"))


def _relay_lie(rig: Rig, cue: Cue, confirm: Confirm) -> InForce:
    order = Order("piece", cue.seed)
    return _ordered(order, rig, cue, partial(confirm, "the liar flipped a bit in its piece"))


def _relay_damage(rig: Rig, cue: Cue, confirm: Confirm) -> InForce:
    return _on_the_wire(Damage(cue.fault.flips, Random(cue.seed)), rig, cue, confirm)


@asynccontextmanager
async def _ordered(
    order: Order, rig: Rig, cue: Cue, on_obeyed: Callable[[], None]
) -> AsyncIterator[None]:
    orders = rig.orders(cue.worker)

    async def await_receipt() -> None:
        while not orders.receipt.exists():
            await asyncio.sleep(signals.POLL_S)
        on_obeyed()

    with orders.standing(order):
        async with _meanwhile(await_receipt()):
            yield


@asynccontextmanager
async def _on_the_wire(toxic: Toxic, rig: Rig, cue: Cue, confirm: Confirm) -> AsyncIterator[None]:
    toxic.on_effect = confirm
    proxies = rig.relay_proxies if cue.fault.kind in RELAY_FAULTS else rig.proxies
    with proxies[cue.worker].applying(toxic, cue.fault.direction):
        yield


@asynccontextmanager
async def _meanwhile(work: Coroutine[None, None, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
    if not task.cancelled():
        task.result()


FAULTS: dict[Kind, Callable[[Rig, Cue, Confirm], InForce]] = {
    "delay": _delay,
    "slow-cpu": _slow_cpu,
    "freeze": _freeze,
    "kill": _kill,
    "restart": _kill,
    "partition": _partition,
    "bandwidth": _bandwidth,
    "damage": _damage,
    "lie": _lie,
    "master-restart": _kill,
    "memory": _memory,
    "relay-delay": _delay,
    "relay-partition": _partition,
    "relay-damage": _relay_damage,
    "relay-lie": _relay_lie,
}
