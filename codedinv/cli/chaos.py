"""`codedinv chaos run` and `codedinv chaos list`."""

import argparse
import json
from pathlib import Path
from typing import TYPE_CHECKING

from codedinv.cli.parsing import Commands, add_command, positive_count

if TYPE_CHECKING:
    from codedinv.chaos.judge.history import JobHistory

_EXAMPLES = [
    "codedinv chaos run everything --seed 7",
    "codedinv chaos run kills --scheme split",
    "codedinv chaos run my-faults.toml --code rateless --report run.html",
]
_CODES = ("auto", "brs", "cyclic", "orthonormal", "rateless")
_SCHEMES = ("whole", "split", "both", "auto")
_TIMELINES_MAX = 20


def add_commands(commands: Commands) -> None:
    summary = "run jobs on a local cluster under injected faults"
    parser = commands.add_parser("chaos", help=summary, description=f"{summary.capitalize()}.")
    actions = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    add_command(actions, "list", "show the built-in scenarios", ["codedinv chaos list"], _list)
    run = add_command(actions, "run", "run a scenario; exit 1 on a violation", _EXAMPLES, _run)
    run.add_argument("scenario", metavar="SCENARIO", help="a built-in name or a TOML file")
    run.add_argument("--seed", type=int, default=0, metavar="N", help="of faults and matrices (0)")
    run.add_argument("--jobs", type=positive_count, metavar="N", help="(the scenario's)")
    run.add_argument("--code", choices=_CODES, help="(the scenario's)")
    run.add_argument("--scheme", choices=_SCHEMES, help="(the scenario's)")
    run.add_argument("--report", metavar="FILE", help="write .json or .html")


def _list(_: argparse.Namespace) -> None:
    from codedinv.chaos.scenario.loading import built_in_names, load_scenario

    for name in built_in_names():
        print(f"{name:<18}{load_scenario(name).description}")


def _run(arguments: argparse.Namespace) -> int:
    from codedinv.chaos.inject.signals import exit_cleanly_on_sigterm
    from codedinv.chaos.reporting import page, text
    from codedinv.chaos.runner import run_scenario
    from codedinv.chaos.scenario.loading import load_scenario
    from codedinv.files.streams.atomic import atomic_write
    from codedinv.reporting.saving import check_report_path

    scenario = load_scenario(
        arguments.scenario, jobs=arguments.jobs, code=arguments.code, scheme=arguments.scheme
    )
    if arguments.report is not None:
        check_report_path(arguments.report)

    def show(job: "JobHistory") -> None:
        if job.number == 1:
            print(text.LEGEND)
        in_full = job.number <= _TIMELINES_MAX or job.violations
        print(
            text.timeline(job, scenario.worker_names) if in_full else text.headline(job), flush=True
        )

    exit_cleanly_on_sigterm()
    result = run_scenario(scenario, arguments.seed, show)
    print(f"\n{text.describe_verdict(result)}")
    if arguments.report is not None:
        as_json = Path(arguments.report).suffix.lower() == ".json"
        content = json.dumps(result.to_dict(), indent=2) if as_json else page.render(result)
        with atomic_write(arguments.report) as file:
            file.write(content.encode())
    return 0 if result.passed else 1
