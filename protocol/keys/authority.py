"""A cluster's certificate authority: making, issuing and revoking key files."""

import contextlib
import os
import re
import secrets
import tempfile
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from codedinv.protocol.errors import InputError
from codedinv.protocol.keys.identity import Identity, Role, key_file_bytes

DEFAULT_DAYS = 825
REVOKED_FILE = "revoked.txt"
_AUTHORITY_DAYS = 20 * 365
_CLOCK_SKEW = timedelta(days=1)
_REVOKED_HEADER = "# codedinv-revoked: 1"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}")


def new_rsa_key() -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(public_exponent=65537, key_size=3072)


@dataclass(frozen=True)
class Authority:
    key: rsa.RSAPrivateKey = field(repr=False)
    certificate: x509.Certificate
    door_token: bytes = field(repr=False)

    @classmethod
    def create(cls, key: rsa.RSAPrivateKey) -> Self:
        subject = _subject(f"codedinv-{secrets.token_hex(8)}", "ca")
        builder = _builder(
            subject, key.public_key(), subject, key, _AUTHORITY_DAYS, is_authority=True
        )
        return cls(key, builder.sign(key, hashes.SHA256()), secrets.token_hex(16).encode())

    @classmethod
    def load(cls, directory: Path) -> Self:
        path = directory / "ca.pem"
        if not path.exists():
            raise InputError(f"{path} does not exist; run `codedinv keys init` first")
        identity = Identity.load(path, "ca")
        return cls(identity.private_key, identity.authority, identity.door_token)

    def own_key_file(self) -> bytes:
        return key_file_bytes(self.key, self.certificate, self.certificate, self.door_token)

    def key_file(
        self, name: str, role: Role, key: rsa.RSAPrivateKey, days: int = DEFAULT_DAYS
    ) -> bytes:
        certificate = self.certify(name, role, key.public_key(), days)
        return key_file_bytes(key, certificate, self.certificate, self.door_token)

    def certify(
        self, name: str, role: Role, key: rsa.RSAPublicKey, days: int = DEFAULT_DAYS
    ) -> x509.Certificate:
        usage = ExtendedKeyUsageOID.SERVER_AUTH
        if role != "master":
            usage = ExtendedKeyUsageOID.CLIENT_AUTH
        builder = _builder(
            _subject(name, role), key, self.certificate.subject, self.key, days, is_authority=False
        ).add_extension(x509.ExtendedKeyUsage([usage]), critical=False)
        return builder.sign(self.key, hashes.SHA256())


def init_keys(directory: Path) -> list[Path]:
    paths = [directory / "ca.pem", directory / "master.pem"]
    for path in paths:
        _require_absent(path)
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {directory}: {error.strerror}") from error
    authority = Authority.create(new_rsa_key())
    master = authority.key_file("master", "master", new_rsa_key())
    write_secret(paths[0], authority.own_key_file())
    try:
        write_secret(paths[1], master)
    except BaseException:
        paths[0].unlink()  # or a second try would be refused
        raise
    return paths


def issue_key(directory: Path, name: str, role: Role, days: int = DEFAULT_DAYS) -> Path:
    _require_name(name)
    if not 1 <= days <= _AUTHORITY_DAYS:
        raise InputError(f"days must be from 1 to {_AUTHORITY_DAYS}, not {days}")
    path = directory / f"{name}.pem"
    _require_absent(path)
    authority = Authority.load(directory)
    if name in read_revoked(directory / REVOKED_FILE):
        raise InputError(f"the name {name} is revoked; choose another")
    write_secret(path, authority.key_file(name, role, new_rsa_key(), days))
    return path


def revoke_key(directory: Path, name: str) -> Path:
    _require_name(name)
    if not any((directory / own).exists() for own in ("ca.pem", "master.pem")):
        raise InputError(f"{directory} holds neither ca.pem nor master.pem")
    if name in ("ca", "master"):
        raise InputError(
            f"only the master reads the list, so {name} cannot be revoked; make a new folder with "
            "`codedinv keys init` and replace every key"
        )
    path = directory / REVOKED_FILE
    if name not in read_revoked(path):
        try:
            with path.open("a", encoding="utf-8") as file:
                file.write(f"{'' if file.tell() else _REVOKED_HEADER}\n{name}\n")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from error
    return path


def key_names(directory: Path) -> dict[str, str]:
    """For each key file in a folder, by its stem, the name that the master knows it by."""
    names = {}
    for path in filter(Path.is_file, directory.glob("*.pem")):
        with contextlib.suppress(InputError):
            names[path.stem] = Identity.read(path).credentials.name
    return names


def read_revoked(path: Path) -> frozenset[str]:
    try:
        lines = [line.strip() for line in path.read_text(encoding="utf-8-sig").splitlines()]
    except FileNotFoundError:
        return frozenset()
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot read the revoked names in {path}: {error}") from error
    if any(line.startswith("# codedinv-revoked:") and line != _REVOKED_HEADER for line in lines):
        raise InputError(f"{path} has a newer format; upgrade codedinv to read it")
    return frozenset(line for line in lines if line and not line.startswith("#"))


def write_secret(path: Path, data: bytes) -> None:
    """Owner-only from the first byte, whole or absent, and never over an existing file."""
    try:
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".key-")
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(data)
            _publish(Path(name), path)
        finally:
            Path(name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _publish(finished: Path, path: Path) -> None:
    try:
        os.link(finished, path)
    except OSError:
        # FAT and many shared folders have no hard links. An empty file claims the name instead.
        path.touch(0o600, exist_ok=False)
        try:
            finished.replace(path)
        except BaseException:
            path.unlink()
            raise


def _require_absent(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} already exists, and a key file is never overwritten")


def _require_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name!r} cannot name a key: use up to 63 letters, digits, dots, dashes and "
            "underscores, starting with a letter or digit"
        )


def _subject(name: str, role: Role) -> x509.Name:
    return x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, role),
            x509.NameAttribute(NameOID.COMMON_NAME, name),
        ]
    )


def _builder(
    subject: x509.Name,
    key: rsa.RSAPublicKey,
    issuer: x509.Name,
    issuer_key: rsa.RSAPrivateKey,
    days: int,
    *,
    is_authority: bool,
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        key_encipherment=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(issuer_key.public_key())
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(is_authority, 0 if is_authority else None), True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), False)
        .add_extension(issuer_id, critical=False)
    )
