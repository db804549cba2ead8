"""The help and the reference pages name everything that a user can type."""

import argparse
import dataclasses
import re
import shlex
from pathlib import Path

import pytest

import codedinv
from codedinv.cli.main import build_parser
from codedinv.client.options import Options
from codedinv.report import TaskReport

DOCS = Path(__file__).parents[2] / "docs"


def commands(parser, name="codedinv"):
    yield name, parser
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for word, child in action.choices.items():
                yield from commands(child, f"{name} {word}")


COMMANDS = dict(commands(build_parser()))


def unmentioned(words, page):
    text = (DOCS / page).read_text()
    return [word for word in words if not re.search(rf"`(?:[^`\n]*[ .])?{word}(?![\w-])", text)]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_and_flag_is_documented(name):
    flags = [flag for action in COMMANDS[name]._actions for flag in action.option_strings]
    assert unmentioned([name, *flags], "cli.md") == []


@pytest.mark.parametrize("name", [name for name in COMMANDS if COMMANDS[name].get_default("run")])
def test_the_help_has_examples_that_parse(name):
    examples = re.findall(rf"^  ({name}\b[^>#\n]*)", COMMANDS[name].format_help(), re.MULTILINE)
    assert examples
    for example in examples:
        assert build_parser().parse_args(shlex.split(example)[1:]).run


def test_every_public_name_and_option_is_documented():
    assert unmentioned([*codedinv.__all__, *Options.__annotations__], "api.md") == []


@pytest.mark.parametrize(
    "kind", [codedinv.Report, TaskReport, codedinv.ProgressEvent, codedinv.Matrix]
)
def test_every_field_is_documented(kind):
    names = {field.name for field in dataclasses.fields(kind)}
    names |= {name for name in dir(kind) if not name.startswith("_")}
    assert unmentioned(sorted(names), "api.md") == []
