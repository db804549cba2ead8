"""A slow link on loopback."""

import asyncio
import contextlib

from codedinv.protocol.wire.transport import Address

TICK_S = 0.01


class Relay:
    """Carries at most `bytes_per_tick` each way. That may be changed, to zero too, at any time."""

    def __init__(self, target):
        self.bytes_per_tick = 2**20
        self.carried_bytes = 0
        self._target = Address.parse(str(target))
        self._tasks, self._writers = [], []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.address = Address(*self._server.sockets[0].getsockname())
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    async def _accept(self, from_peer, to_peer):
        from_target, to_target = await asyncio.open_connection(self._target.host, self._target.port)
        self._writers += [to_peer, to_target]
        for ends in ((from_peer, to_target), (from_target, to_peer)):
            self._tasks.append(asyncio.create_task(self._carry(*ends)))

    async def _carry(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(2**20):
                while data:
                    piece, data = data[: self.bytes_per_tick], data[self.bytes_per_tick :]
                    writer.write(piece)
                    self.carried_bytes += len(piece)
                    await asyncio.sleep(TICK_S)
