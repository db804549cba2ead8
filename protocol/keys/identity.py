"""A peer's key file: its RSA key, its certificate, the cluster's CA and the door token."""

import re
import ssl
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Literal, Self, TypeAlias

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.x509.oid import NameOID

from codedinv.protocol.errors import InputError, RefusedError

Role: TypeAlias = Literal["ca", "master", "worker", "client"]

KEY_FORMAT_VERSION = 1
_KEY_FILE_BYTES_MAX = 64 * 1024
_OAEP = padding.OAEP(padding.MGF1(hashes.SHA256()), hashes.SHA256(), b"codedinv job secret")


@dataclass(frozen=True)
class Credentials:
    """What a certificate says about its holder."""

    certificate: x509.Certificate

    @classmethod
    def from_der(cls, data: bytes) -> Self:
        return cls(x509.load_der_x509_certificate(data))

    @property
    def name(self) -> str:
        return self._attribute(NameOID.COMMON_NAME)

    @property
    def role(self) -> str:
        return self._attribute(NameOID.ORGANIZATIONAL_UNIT_NAME)

    @property
    def expires(self) -> datetime:
        return self.certificate.not_valid_after_utc

    @property
    def fingerprint(self) -> bytes:
        return self.certificate.fingerprint(hashes.SHA256())

    def seal(self, secret: bytes) -> bytes:
        key = self.certificate.public_key()
        assert isinstance(key, rsa.RSAPublicKey), "the CA certifies only RSA keys"
        return key.encrypt(secret, _OAEP)

    def _attribute(self, oid: x509.ObjectIdentifier) -> str:
        found = self.certificate.subject.get_attributes_for_oid(oid)
        return str(found[0].value) if found else ""


@dataclass(frozen=True)
class Identity:
    path: Path
    credentials: Credentials
    authority: x509.Certificate
    private_key: rsa.RSAPrivateKey = field(repr=False)
    door_token: bytes = field(repr=False)
    """Shown to ZeroMQ in clear. It keeps strangers from using memory, and guards nothing else."""

    @classmethod
    def load(cls, path: str | PathLike[str], role: Role) -> Self:
        identity = cls.read(Path(path).expanduser())
        credentials = identity.credentials
        if credentials.role != role:
            raise RefusedError(
                f"{path} is refused: it has the role {credentials.role}, and this needs a key "
                f"with the role {role}"
            )
        if credentials.expires < datetime.now(UTC):
            raise RefusedError(f"{path} expired on {credentials.expires:%Y-%m-%d}; issue a new key")
        return identity

    @classmethod
    def read(cls, path: Path) -> Self:
        """Whatever its role and dates."""
        try:
            with path.open("rb") as file:
                data = file.read(_KEY_FILE_BYTES_MAX)
        except OSError as error:
            raise InputError(f"cannot read the key file {path}: {error.strerror}") from error
        header = re.search(rb"codedinv-key: (\d{1,9})\s+door: ([0-9a-f]{32})", data)
        if header is None:
            raise InputError(f"{path} is not a codedinv key file; make one with `codedinv keys`")
        if int(header[1]) != KEY_FORMAT_VERSION:
            raise InputError(f"{path} has key format {int(header[1])}; upgrade codedinv to read it")
        try:
            own, authority = x509.load_pem_x509_certificates(data)
            # Testing the primes takes longer than starting a daemon, and we made this key.
            key = serialization.load_pem_private_key(
                data, None, unsafe_skip_rsa_key_validation=True
            )
            if not isinstance(key, rsa.RSAPrivateKey) or key.public_key() != own.public_key():
                raise ValueError("the key does not match the certificate")
        except (ValueError, TypeError, UnsupportedAlgorithm) as error:
            raise InputError(f"the key file {path} is damaged or incomplete") from error
        return cls(path, Credentials(own), authority, key, header[2])

    def unseal(self, sealed: bytes) -> bytes:
        return self.private_key.decrypt(sealed, _OAEP)

    def tls_context(self) -> ssl.SSLContext:
        """For a connection between the master and a peer, at whichever end this key belongs."""
        return self.accepting_context() if self.credentials.role == "master" else self._dialing

    def accepting_context(self) -> ssl.SSLContext:
        return self._accepting

    def pinning_context(self) -> ssl.SSLContext:
        """For dialing a worker. The caller must compare its certificate with a known fingerprint.

        OpenSSL would refuse a worker's certificate at that end, since it is made out to a client.
        The handshake still proves that the worker has the certificate's private key.
        """
        return self._pinning

    # Each is made once, because it reads the file, which a forked child may no longer find.

    @cached_property
    def _dialing(self) -> ssl.SSLContext:
        return self._new_context(ssl.PROTOCOL_TLS_CLIENT)

    @cached_property
    def _accepting(self) -> ssl.SSLContext:
        context = self._new_context(ssl.PROTOCOL_TLS_SERVER)
        context.num_tickets = 0
        return context

    @cached_property
    def _pinning(self) -> ssl.SSLContext:
        context = self._new_context(ssl.PROTOCOL_TLS_CLIENT)
        context.verify_mode = ssl.CERT_NONE
        return context

    def _new_context(self, end: int) -> ssl.SSLContext:
        context = ssl.SSLContext(end)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        # Peers are known by the role in their certificate, and a host name would go out in clear.
        context.check_hostname = False
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        context.load_verify_locations(
            cadata=self.authority.public_bytes(serialization.Encoding.DER)
        )
        try:
            context.load_cert_chain(self.path)
        except OSError as error:
            raise InputError(f"the key file {self.path} is damaged or incomplete") from error
        return context


def key_file_bytes(
    key: rsa.RSAPrivateKey, own: x509.Certificate, authority: x509.Certificate, door_token: bytes
) -> bytes:
    pem = serialization.Encoding.PEM
    return b"".join(
        [
            b"codedinv-key: %d\ndoor: %s\n" % (KEY_FORMAT_VERSION, door_token),
            key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
            own.public_bytes(pem),
            authority.public_bytes(pem),
        ]
    )
