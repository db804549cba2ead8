"""`codedinv keys`."""

import argparse
import difflib
import sys
from pathlib import Path

from codedinv.cli.parsing import Commands, add_command, positive_count
from codedinv.protocol.host.logs import printable


def add_commands(commands: Commands) -> None:
    parser = commands.add_parser("keys", help="make and revoke a cluster's keys")
    actions = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    summary = "make a new cluster's ca.pem and master.pem"
    init = add_command(actions, "init", summary, ["codedinv keys init keys"], _init)
    examples = [
        "codedinv keys issue keys node1 --role worker",
        "codedinv keys issue keys alice --role client",
    ]
    issue = add_command(actions, "issue", "make NAME.pem, all that a peer needs", examples, _issue)
    examples = ["codedinv keys revoke keys node1"]
    revoke = add_command(actions, "revoke", "add NAME to revoked.txt", examples, _revoke)
    for command in (init, issue, revoke):
        command.add_argument("directory", metavar="DIR", type=Path)
    for command in (issue, revoke):
        command.add_argument("name", metavar="NAME")
    issue.add_argument("--role", required=True, choices=("worker", "client", "master"))
    issue.add_argument("--days", type=positive_count, help="how long the key is valid (825)")


def _init(arguments: argparse.Namespace) -> None:
    from codedinv.protocol.keys.authority import init_keys

    authority, master = init_keys(arguments.directory)
    print(
        f"wrote {master}, and {authority}, which no daemon needs: keep it secret", file=sys.stderr
    )
    _warn_if_exposed(authority)


def _issue(arguments: argparse.Namespace) -> None:
    from codedinv.protocol.keys.authority import DEFAULT_DAYS, issue_key

    days = arguments.days or DEFAULT_DAYS
    path = issue_key(arguments.directory, arguments.name, arguments.role, days)
    print(f"wrote {path}, a {arguments.role} key valid for {days} days", file=sys.stderr)
    _warn_if_exposed(path)


def _revoke(arguments: argparse.Namespace) -> None:
    from codedinv.protocol.keys.authority import key_names, revoke_key

    directory, name = arguments.directory, arguments.name
    path, names = revoke_key(directory, name), key_names(directory)
    if name in names.values():
        print(f"{name} is revoked in {path}; the master reads it beside its key", file=sys.stderr)
        return
    # The name is listed all the same, because its key file may have been moved or deleted.
    warning = (
        f"warning: no key in {directory} is named {name}. The name was added to {path}, but if it "
        "is mistyped, the key that you meant still works."
    )
    peers = {stem: own for stem, own in names.items() if own not in ("ca", "master")}
    spellings = peers | {own: own for own in peers.values()}
    if nearest := difflib.get_close_matches(name, spellings, 1):
        warning += f" Did you mean {spellings[nearest[0]]}?"
    print(printable(warning), file=sys.stderr)


def _warn_if_exposed(path: Path) -> None:
    if path.stat().st_mode & 0o077:
        print(f"warning: this file system lets other users read {path}", file=sys.stderr)
