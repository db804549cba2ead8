import socket
import threading
from unittest.mock import Mock

import pytest

from codedinv.protocol.wire.transport import Address

MEANINGS = {
    "tcp://head:1": "tcp://head:1",
    "head": "tcp://head:7150",
    "[::1]:9": "tcp://[::1]:9",
    "[fe80::1%br-lan.2]": "tcp://[fe80::1%br-lan.2]:7150",
    "7151": "tcp://127.0.0.1:7151",
    "tcp://7151": "tcp://127.0.0.1:7151",
}


@pytest.mark.parametrize("text, meaning", MEANINGS.items())
def test_addresses(text, meaning):
    assert str(Address.parse(text)) == meaning


@pytest.mark.parametrize(
    "text", ["", "ipc:///x", "tcp://a:99999", "99999", "::1", "tcp://a:b", "a;b:1"]
)
def test_bad_addresses(text):
    with pytest.raises(ValueError, match="not an address"):
        Address.parse(text)


def test_a_link_local_address_keeps_its_interface():
    number, name = socket.if_nameindex()[0]
    assert Address.parse(f"[fe80::1%{name}]:9").resolve() == [Address(f"fe80::1%{number}", 9)]


def test_without_threads_a_number_resolves_and_a_name_fails_plainly(monkeypatch):
    monkeypatch.setattr(threading.Thread, "start", Mock(side_effect=RuntimeError))
    assert Address("127.0.0.1", 9).resolve() == [Address("127.0.0.1", 9)]
    with pytest.raises(OSError, match="no thread"):
        Address("localhost", 9).resolve()
