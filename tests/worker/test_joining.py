import asyncio

import numpy as np

from codedinv import AsyncClient
from codedinv.protocol.wire.link import Dialer
from codedinv.worker.daemon import WorkerDaemon, WorkerSettings


async def test_a_worker_answers_a_task_that_comes_right_behind_its_welcome(daemons):
    daemons.master()
    connect, links = Dialer.connect, []

    async def connect_and_lag(*arguments):
        links.append(await connect(*arguments))
        await asyncio.Event().wait()

    async with AsyncClient(daemons.address, daemons.key("alice", "client")) as client:
        worker = WorkerDaemon(WorkerSettings(daemons.key("ash", "worker"), daemons.address))
        worker._dialer.connect = lambda *arguments: connect_and_lag(worker._dialer, *arguments)
        running = asyncio.create_task(worker.run())
        try:
            x, report = await client.inv([[4.0]], stragglers=0, timeout=60, full_output=True)
        finally:
            running.cancel()
            await running
            for link in links:
                link.close()
    np.testing.assert_allclose(x, [[0.25]])
    assert report.tasks[0].started is not None
