import errno
import os
import stat
from random import Random

import pytest

from codedinv import ClusterError
from codedinv.protocol.codes.lagrange import Secret
from codedinv.protocol.keys.authority import (
    init_keys,
    issue_key,
    read_revoked,
    revoke_key,
    write_secret,
)
from codedinv.protocol.keys.identity import Identity

from support.daemons import run_cli


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    directory = tmp_path_factory.mktemp("cluster") / "keys"
    assert run_cli("keys", "init", directory, umask=0).returncode == 0
    assert run_cli("keys", "issue", directory, "node", "--role", "worker", umask=0).returncode == 0
    return directory


def test_one_owner_only_file_for_each_peer(keys):
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in keys.glob("*.pem")}
    assert modes == {"ca.pem": 0o600, "master.pem": 0o600, "node.pem": 0o600}
    assert (keys / "node.pem").read_text().count("BEGIN PRIVATE KEY") == 1
    assert Identity.load(keys / "node.pem", "worker").private_key.key_size == 3072


def test_no_key_is_ever_overwritten(keys):
    before = {path: path.read_bytes() for path in keys.iterdir()}
    for arguments in (["init", keys], ["issue", keys, "node", "--role", "client"]):
        result = run_cli("keys", *arguments)
        assert result.returncode == 2 and "already exists" in result.stderr
    assert {path: path.read_bytes() for path in keys.iterdir()} == before


@pytest.mark.parametrize("name", ["../escape", "", ".hidden", "a b", "a\nb", "x" * 64])
def test_a_name_cannot_leave_the_folder_or_a_log_line(keys, name):
    with pytest.raises(ValueError, match="cannot name a key"):
        issue_key(keys, name, "worker")


def test_the_largest_secret_opens_only_with_its_own_key(keys):
    worker = Identity.load(keys / "node.pem", "worker")
    secret = Secret.draw(128, Random(0)).to_bytes()
    sealed = worker.credentials.seal(secret)
    assert worker.unseal(sealed) == secret
    with pytest.raises(ValueError, match="Decryption failed"):
        Identity.load(keys / "master.pem", "master").unseal(sealed)


def test_the_wrong_role_is_named(keys):
    with pytest.raises(ClusterError, match=r"role worker.*role client"):
        Identity.load(keys / "node.pem", "client")


def test_a_damaged_newer_or_missing_key_file_is_explained(keys, tmp_path):
    text, path = (keys / "node.pem").read_text(), tmp_path / "key.pem"
    with pytest.raises(ValueError, match="cannot read"):
        Identity.load(path, "worker")
    newer = text.replace("codedinv-key: 1", "codedinv-key: 2")
    for content, cause in (
        (text[:3000], "damaged"),
        ("hello", "not a codedinv"),
        (newer, "upgrade"),
    ):
        path.write_text(content)
        with pytest.raises(ValueError, match=cause):
            Identity.load(path, "worker")
    path.write_bytes(text.replace("\n", "\r\n").encode())
    assert Identity.load(path, "worker").tls_context()


def test_a_revoked_name_is_not_issued_again(keys):
    for name in ("gone", "also-gone", "gone"):
        path = revoke_key(keys, name)
    assert read_revoked(path) == {"gone", "also-gone"}
    with pytest.raises(ValueError, match="revoked"):
        issue_key(keys, "gone", "client")
    with pytest.raises(ValueError, match="cannot be revoked"):
        revoke_key(keys, "master")


def test_keys_need_no_hard_links(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    authority, master = init_keys(tmp_path)
    with pytest.raises(ValueError, match="File exists"):
        write_secret(master, b"other")
    assert Identity.load(master, "master").authority == Identity.load(authority, "ca").authority
    modes = {path: stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()}
    assert modes == {authority: 0o600, master: 0o600}


def test_an_init_that_fails_halfway_leaves_nothing(tmp_path, monkeypatch):
    def fill_the_disk(move):
        def limited(source, target):
            if target.name == "master.pem":
                raise OSError(errno.ENOSPC, "No space left on device")
            move(source, target)

        return limited

    monkeypatch.setattr(os, "link", fill_the_disk(os.link))
    monkeypatch.setattr(os, "replace", fill_the_disk(os.replace))
    with pytest.raises(ValueError, match="No space"):
        init_keys(tmp_path)
    assert list(tmp_path.iterdir()) == []
