"""The proxy alone, in front of an echo server. Times are only ever bounded from below."""

import asyncio
import time
from random import Random

import pytest

from codedinv.chaos.inject.frames import FrameScanner
from codedinv.chaos.inject.proxy import Proxy
from codedinv.chaos.inject.toxics import Damage, Delay, Hold, Recorder, Throttle
from codedinv.protocol.wire.transport import Address


@pytest.fixture
async def line():
    async def echo(reader, writer):
        while chunk := await reader.read(2**16):
            writer.write(chunk)
        writer.close()

    server = await asyncio.start_server(echo, "127.0.0.1", 0)
    async with Proxy(f"127.0.0.1:{server.sockets[0].getsockname()[1]}") as proxy:
        reader, writer = await asyncio.open_connection(
            "127.0.0.1", Address.parse(proxy.address).port
        )
        yield proxy, reader, writer
        writer.close()
    server.close()


async def round_trip(line, data):
    _, reader, writer = line
    writer.write(data)
    return await reader.readexactly(len(data))


async def test_bytes_pass_unchanged_and_in_order(line):
    data = Random(0).randbytes(5_000_000)
    with line[0].applying(recorder := Recorder(), "to_master"):
        assert await round_trip(line, data) == data
    assert recorder.heard == data


@pytest.mark.parametrize("make", [lambda: Delay(0.1), lambda: Throttle(10_000)])
async def test_a_slow_link_takes_its_time_in_each_direction(line, make):
    began = time.monotonic()
    with line[0].applying(make()):
        assert await round_trip(line, bytes(1000)) == bytes(1000)
    assert time.monotonic() - began >= 0.19


@pytest.mark.parametrize("make", [Hold, lambda: Delay(3600), lambda: Throttle(1e-3)])
async def test_held_bytes_arrive_only_once_the_fault_is_lifted(line, make):
    toxic, touched = make(), asyncio.Event()
    toxic.on_effect = lambda _: touched.set()
    with line[0].applying(toxic, "to_worker"):
        echo = asyncio.create_task(round_trip(line, b"hello"))
        await touched.wait()
        assert not (await asyncio.wait([echo], timeout=0.05))[0]
    assert await echo == b"hello"


async def test_damage_flips_exactly_the_bits_asked_for(line):
    with line[0].applying(Damage(1, Random(0))):
        assert int.from_bytes(await round_trip(line, bytes(100))).bit_count() == 1
        assert await round_trip(line, bytes(100)) == bytes(100)


async def test_severing_hangs_up(line):
    proxy, reader, _ = line
    await round_trip(line, b"hello")
    with proxy.severed():
        assert await reader.read() == b""


@pytest.mark.parametrize("step", [1, 7, 10_000])
def test_bulk_frames_are_found_however_the_stream_is_cut(step):
    small, bulk = b"\x00\x29" + bytes(41), b"\x02" + (1000).to_bytes(8) + bytes(1000)
    stream = bytes(64) + small + b"\x00\x00" + bulk + small + bulk
    scanner = FrameScanner()
    starts = range(0, len(stream), step)
    found = [at + offset for at in starts for offset in scanner.midpoints(stream[at : at + step])]
    assert found == [64 + 43 + 2 + 509, len(stream) - 500]
