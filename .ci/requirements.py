"""Prints what pyproject.toml requires, one a line: the dependencies, and those of the extras."""

import argparse
import re
import tomllib
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def of_extras(extras):
    for extra in filter(None, extras.split(",")):
        for line in PROJECT["optional-dependencies"][extra.strip()]:
            own = re.fullmatch(rf"{PROJECT['name']}\[(.*)\]", line)
            yield from of_extras(own[1]) if own else [line]


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("extras", nargs="?", default="", help="with commas between them")
parser.add_argument("--minimum", action="store_true", help="pin each to its lower bound")
arguments = parser.parse_args()
for line in [*PROJECT["dependencies"], *of_extras(arguments.extras)]:
    print(line.replace(">=", "==", 1) if arguments.minimum else line)
