"""Argument parsing that the sub-commands share. They import the rest only when they run."""

import argparse
import contextlib
import difflib
import math
import os
import re
import sys
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any, NoReturn, TypeAlias

from codedinv.protocol.host.logs import printable

Commands: TypeAlias = "argparse._SubParsersAction[Any]"


class Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later release adds a flag.
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(formatter_class=formatter, allow_abbrev=False, **settings)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """Refuse unknown words here. argparse leaves them to the top command, with its usage."""
        words = list(sys.argv[1:] if args is None else args)
        # This comes first, or a mistyped flag that is required would be reported as missing.
        if unknown := self._unknown_flags(words):
            self._refuse(unknown)
        parsed, unknown = super().parse_known_args(words, namespace)
        if unknown:
            self._refuse(unknown)
        return parsed, []

    def _unknown_flags(self, words: list[str]) -> list[str]:
        own = list(takewhile(lambda word: word != "--", words))
        if self._subparsers:  # the words from a sub-command's name on are that command's
            own = list(takewhile(lambda word: word.startswith("-"), own))
        if "-h" in own or "--help" in own:
            return []
        flags = [word for word in own if word.startswith("--") and " " not in word]
        return [flag for flag in flags if flag.partition("=")[0] not in self._option_string_actions]

    def _refuse(self, unknown: list[str]) -> NoReturn:
        message = f"unrecognized arguments: {' '.join(unknown)}"
        known = {flag.lstrip("-"): flag for flag in self._option_string_actions}
        for word in unknown:
            nearest = difflib.get_close_matches(word.partition("=")[0].lstrip("-"), known, 1)
            if word.startswith("-") and nearest:
                message += f"; did you mean {known[nearest[0]]}?"
                break
        self.error(printable(message))


def add_command(
    commands: Commands,
    name: str,
    summary: str,
    examples: Sequence[str],
    run: Callable[[argparse.Namespace], int | None],
) -> argparse.ArgumentParser:
    description = f"{summary[0].upper()}{summary[1:]}."
    epilog = "\n  ".join(["examples:", *examples])
    parser: argparse.ArgumentParser = commands.add_parser(
        name, help=summary, description=description, epilog=epilog
    )
    parser.set_defaults(run=run)
    return parser


def add_setting(
    parser: argparse._ActionsContainer, flag: str, help: str, required: bool = False, **more: Any
) -> None:
    """A flag that can also come from its CODEDINV_* variable."""
    variable = "CODEDINV_" + flag.removeprefix("--").replace("-", "_").upper()
    default = os.environ.get(variable) or more.pop("default", None)
    more |= {"default": default, "required": required and default is None}
    parser.add_argument(flag, help=f"{help} [{variable}]", **more)


def one_of(*choices: str) -> dict[str, Any]:
    """Like `choices`, which argparse does not apply to a value from the environment."""

    def check(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")
        return text

    return {"type": check, "metavar": "{" + ",".join(choices) + "}"}


def positive_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return value


def byte_size(text: str) -> int:
    """4GB and 4G are 4,000,000,000 bytes, and 4GiB is 4 x 1024^3."""
    match = re.fullmatch(r"\s*([\d.]+(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", text, re.IGNORECASE)
    with contextlib.suppress(ValueError, OverflowError):
        if match:
            power = " kmgt".index((match[2] or " ").lower())
            size = int(float(match[1]) * (1024 if match[3] else 1000) ** power)
            if 10**6 <= size < 2**62:
                return size
    raise argparse.ArgumentTypeError(f"{text!r} is not a size of 1MB or more, such as 500MB or 4GB")


def positive_count(text: str) -> int:
    value = positive_number(text)
    if not value.is_integer():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number")
    return int(value)
