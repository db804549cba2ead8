"""Key files and revoked.txt as version 1 stores them. Never change these layouts."""

from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa

from codedinv.protocol.keys.authority import issue_key, read_revoked, revoke_key
from codedinv.protocol.keys.identity import Identity

from support.channels import connect

DOOR = b"00112233445566778899aabbccddeeff"
REVOKED = "# codedinv-revoked: 1\nnode1\n\nalice\n"
PEM = serialization.Encoding.PEM


def certificate(subject, key, authority_key, purpose=None):
    now, is_ca, public = datetime.now(UTC), purpose is None, key.public_key()
    issuer = x509.Name.from_rfc4514_string("CN=codedinv-0123456789abcdef,OU=ca")
    name = x509.Name.from_rfc4514_string(subject) if subject else issuer
    builder = x509.CertificateBuilder(
        issuer, name, public, x509.random_serial_number(), now - timedelta(1), now + timedelta(825)
    )
    usage = x509.KeyUsage(not is_ca, False, not is_ca, False, False, is_ca, is_ca, False, False)
    extensions = [
        (x509.BasicConstraints(is_ca, 0 if is_ca else None), True),
        (usage, True),
        (x509.SubjectKeyIdentifier.from_public_key(public), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(authority_key.public_key()), False),
        *([(x509.ExtendedKeyUsage([purpose]), False)] if purpose else []),
    ]
    for extension, critical in extensions:
        builder = builder.add_extension(extension, critical)
    return builder.sign(authority_key, hashes.SHA256()).public_bytes(PEM)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Built here without the product's code, so that no private key is committed."""
    folder = tmp_path_factory.mktemp("version-1")
    ca_key, peer_key = (rsa.generate_private_key(65537, 3072) for _ in range(2))
    ca, purposes = certificate(None, ca_key, ca_key), x509.ExtendedKeyUsageOID
    master = certificate("CN=master,OU=master", peer_key, ca_key, purposes.SERVER_AUTH)
    node = certificate("CN=node2,OU=worker", peer_key, ca_key, purposes.CLIENT_AUTH)
    files = {"ca": (ca_key, ca), "master": (peer_key, master), "node2": (peer_key, node)}
    for name, (key, own) in files.items():
        secret = key.private_bytes(
            PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        header = b"codedinv-key: 1\ndoor: " + DOOR + b"\n"
        (folder / f"{name}.pem").write_bytes(header + secret + own + ca)
    (folder / "revoked.txt").write_text(REVOKED)
    return folder


def test_stored_keys_open_whole_and_work_with_new_ones(folder):
    master = Identity.load(folder / "master.pem", "master")
    old = Identity.load(folder / "node2.pem", "worker")
    new = Identity.load(issue_key(folder, "node3", "worker"), "worker")
    assert (old.credentials.name, old.door_token, new.door_token) == ("node2", DOOR, DOOR)
    for worker in (old, new):
        assert worker.unseal(worker.credentials.seal(b"secret")) == b"secret"
        ends = connect(master.tls_context(), worker.tls_context())
        assert all(end.channel.established for end in ends)


def test_a_stored_list_is_read_and_extended(folder):
    assert read_revoked(folder / "revoked.txt") == {"node1", "alice"}
    path = revoke_key(folder, "bob")
    assert path.read_text().startswith(REVOKED)
    assert read_revoked(path) == {"node1", "alice", "bob"}
