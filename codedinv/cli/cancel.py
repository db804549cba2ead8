"""`codedinv cancel`."""

import argparse
import tempfile
from pathlib import Path

from codedinv.cli.parsing import Commands, add_command, add_setting


def add_commands(commands: Commands) -> None:
    examples = [
        "codedinv cancel 3f9a01c2 --master tcp://head:7150 --key keys/alice.pem",
        "codedinv cancel 3f9a01c2 --master tcp://head:7150 --key keys/ca.pem  # anyone's job",
    ]
    parser = add_command(commands, "cancel", "end a job that waits or runs", examples, _run)
    parser.add_argument("job", metavar="JOB", help="its id, which `codedinv status` shows")
    add_setting(parser, "--master", "the master's address", required=True, metavar="ADDRESS")
    key_help = "the key file of the job's client, or ca.pem for any job"
    add_setting(parser, "--key", key_help, required=True, metavar="FILE")


def _run(arguments: argparse.Namespace) -> None:
    from codedinv.client.clients import Client

    with tempfile.TemporaryDirectory(prefix="codedinv-") as folder:
        client = Client(arguments.master, _client_key(Path(arguments.key), Path(folder)))
    with client:
        client.cancel(arguments.job)
    print(f"cancelled {arguments.job}")


def _client_key(path: Path, folder: Path) -> Path:
    """The authority's key cannot open a connection, but it can sign one that says "operator"."""
    from codedinv.protocol.errors import RefusedError
    from codedinv.protocol.keys.authority import Authority, new_rsa_key, write_secret
    from codedinv.protocol.keys.identity import Identity
    from codedinv.protocol.wire.messages import OPERATOR

    identity = Identity.read(path.expanduser())
    role = identity.credentials.role
    if role == "client":
        return path
    if role != "ca":
        raise RefusedError(
            f"{path} is refused: it has the role {role}, and cancelling needs the key of the "
            "job's client, or ca.pem"
        )
    authority = Authority(identity.private_key, identity.authority, identity.door_token)
    signed = folder / "operator.pem"
    write_secret(signed, authority.key_file(OPERATOR, "client", new_rsa_key(), days=1))
    return signed
