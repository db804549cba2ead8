"""Keys for a cluster that lives and dies in one private folder."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from codedinv.protocol.host.refusals import starting
from codedinv.protocol.keys.authority import Authority, new_rsa_key, write_secret
from codedinv.protocol.keys.identity import Role


class TemporaryKeys:
    """Every peer has its own certificate, but all share one RSA key, and the CA's stays in memory.

    They are one user's processes, able to read each other's files anyway, and making an RSA key
    takes longer than starting the whole cluster.
    """

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        with ThreadPoolExecutor(1) as pool:
            with starting("a thread to make keys"):
                authority_key = pool.submit(new_rsa_key)
            self._key = new_rsa_key()
            self._authority = Authority.create(authority_key.result())

    def issue(self, name: str, role: Role) -> Path:
        path = self._directory / f"{name}.pem"
        write_secret(path, self._authority.key_file(name, role, self._key))
        return path
