"""Makes the Compose cluster's keys, as DIR/ROLE/ROLE.pem. The CA's secret is never written."""

import sys
from pathlib import Path

from codedinv.protocol.errors import ClusterError, InputError
from codedinv.protocol.keys.authority import Authority, new_rsa_key, write_secret
from codedinv.protocol.keys.identity import Identity, Role

ROLES: tuple[Role, ...] = ("master", "worker", "client")


def make_keys(directory: Path) -> None:
    paths = {role: directory / role / f"{role}.pem" for role in ROLES}
    if _usable_together(paths):
        print("keeping the cluster's keys")
        return
    authority = Authority.create(new_rsa_key())
    for role, path in paths.items():
        path.unlink(missing_ok=True)
        write_secret(path, authority.key_file(role, role, new_rsa_key()))
    # The client runs as whichever user owns the host's folder, and reads its key as the group.
    paths["client"].chmod(0o640)
    print("made new keys for the master, the workers and the client")


def _usable_together(paths: dict[Role, Path]) -> bool:
    try:
        return len({Identity.load(path, role).authority for role, path in paths.items()}) == 1
    except (InputError, ClusterError):
        return False


if __name__ == "__main__":
    make_keys(Path(sys.argv[1]))
