import os
from pathlib import Path

from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.protocol.keys.authority import read_revoked


def test_revoke_claims_success_only_for_a_name_that_a_key_has(command):
    keys = TemporaryKeys(Path())
    keys.issue("master", "master")
    keys.issue("node1", "worker").rename("worker.pem")
    Path("junk.pem").write_text("not a key")
    for name in ("nod1", "worker", "node1.pem"):
        said = command("keys", "revoke", ".", name).err
        assert "is revoked" not in said and said.endswith("Did you mean node1?\n")
    assert "node1 is revoked" in command("keys", "revoke", ".", "node1").err
    # The key's file may be elsewhere, so an unknown name is listed all the same.
    assert {"nod1", "node1"} <= read_revoked(Path("revoked.txt"))


def test_a_file_system_without_permissions_is_pointed_out(command, monkeypatch):
    assert "warning" not in command("keys", "init", "keys").err
    link = os.link
    monkeypatch.setattr(os, "link", lambda old, new: link(old, new) or new.chmod(0o755))
    said = command("keys", "issue", "keys", "node1", "--role", "worker").err
    assert said.endswith("lets other users read keys/node1.pem\n")
