"""Finds a scenario, reads it, and refuses one that makes no sense."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import psutil

from codedinv.chaos.scenario.model import (
    RELAY_FAULTS,
    SCENARIO_FORMAT_VERSION,
    Fault,
    Kind,
    Scenario,
    Workload,
)
from codedinv.chaos.scenario.schedule import has_result_strips
from codedinv.protocol.errors import InputError
from codedinv.protocol.host.resources import memory_bytes
from codedinv.protocol.job import validate_cluster_size
from codedinv.protocol.limits import format_bytes
from codedinv.protocol.relay.budget import MATRIX_BYTES_MIN, is_worth_relaying
from codedinv.protocol.split.layout import Layout
from codedinv.protocol.validation import read_record

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]

_BUILT_IN = Path(__file__).with_name("built_in")
_FILE_BYTES_MAX = 1_000_000
_CAN_LIMIT_MEMORY = hasattr(psutil.Process, "rlimit")  # macOS cannot limit another process
_ANY_FAULT = ("kind", "every", "first", "round")
_MOMENT = ("phase", "at", "step")
_TIMING = (*_MOMENT, "duration", "until_step")
_VICTIMS = ("count", "among")
_KEYS: dict[Kind, tuple[str, ...]] = {
    "delay": (*_TIMING, *_VICTIMS, "direction", "distribution", "seconds"),
    "slow-cpu": (*_TIMING, *_VICTIMS, "share"),
    "freeze": (*_TIMING, *_VICTIMS),
    "kill": (*_MOMENT, *_VICTIMS),
    "restart": (*_MOMENT, "duration", *_VICTIMS),
    "partition": (*_TIMING, *_VICTIMS, "direction"),
    "bandwidth": (*_TIMING, *_VICTIMS, "direction", "bytes_per_second"),
    "damage": (*_MOMENT, *_VICTIMS, "direction", "flips"),
    "lie": ("phase", "step", *_VICTIMS, "lies"),
    "master-restart": (*_MOMENT, "duration"),
    "memory": (*_VICTIMS, "size"),
    "relay-delay": (*_TIMING, *_VICTIMS, "distribution", "seconds"),
    "relay-partition": (*_TIMING, *_VICTIMS),
    "relay-damage": (*_MOMENT, *_VICTIMS, "flips"),
    "relay-lie": _VICTIMS,
}
_DISTRIBUTION_KEYS = {"fixed": (), "exponential": ("mean",), "pareto": ("alpha",)}


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def check_runnable_here(scenario: Scenario) -> None:
    if not _CAN_LIMIT_MEMORY and any(fault.kind == "memory" for fault in scenario.fault):
        raise InputError("a memory fault needs Linux, which can limit a running process")


def load_scenario(
    source: Source, *, jobs: int | None = None, code: str | None = None, scheme: str | None = None
) -> Scenario:
    """From a built-in name, a TOML file, or a mapping with a file's keys."""
    label = "the scenario" if isinstance(source, Mapping) else os.fspath(source)
    table = dict(source) if isinstance(source, Mapping) else _read_file(source)
    if source == "everything" and not _CAN_LIMIT_MEMORY:
        table["fault"] = [fault for fault in table["fault"] if fault["kind"] != "memory"]
    if jobs is not None:
        table["jobs"] = jobs
    for key, value in (("code", code), ("scheme", scheme)):
        if value is not None and isinstance(job := table.get("job", {}), dict):
            table["job"] = job | {key: value}
    try:
        return _validated(table)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _read_file(source: str | os.PathLike[str]) -> dict[str, Any]:
    path = _BUILT_IN / f"{source}.toml" if source in built_in_names() else Path(source)
    try:
        with path.open("rb") as file:
            content = file.read(_FILE_BYTES_MAX + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the scenario {path}: {error.strerror}; the built-in ones are "
            + ", ".join(built_in_names())
        ) from None
    if len(content) > _FILE_BYTES_MAX:
        raise InputError(f"{path} is over {format_bytes(_FILE_BYTES_MAX)}, so it is no scenario")
    try:
        return {"name": path.stem} | tomllib.loads(content.decode("utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _validated(table: dict[str, Any]) -> Scenario:
    # First, since another version's keys would only give misleading errors.
    if table.get("format_version", SCENARIO_FORMAT_VERSION) != SCENARIO_FORMAT_VERSION:
        raise InputError(
            f"format_version is {table['format_version']!r}, and this release of codedinv reads "
            f"only {SCENARIO_FORMAT_VERSION}"
        )
    scenario = read_record(Scenario, table)
    validate_cluster_size(scenario.workers, scenario.stragglers)
    _validate_workload(scenario.job)
    _validate_size(scenario.job.size, scenario, "job.size")
    for number, fault in enumerate(scenario.fault, 1):
        _validate_fault(fault, table["fault"][number - 1], scenario, f"fault[{number}].")
    return scenario


def _validate_workload(job: Workload) -> None:
    if job.rounds != "auto" and job.operation != "pinv":
        raise InputError("job.rounds applies only to pinv")
    if job.scheme == "split" and (obstacle := job.spec.beyond_split):
        raise InputError(f"job.scheme is split, which does not cover {obstacle}")
    if job.matrix != "random" and (job.operation == "pinv" or job.spec.iterative or job.rtol):
        raise InputError("a hard job.matrix is for inv and solve, with a direct solver and no rtol")
    if job.definite and (job.operation == "pinv" or job.sparse or job.matrix != "random"):
        raise InputError("job.definite is for a dense, square, random matrix")
    if job.kept and (job.operation == "pinv" or job.spec.iterative):
        raise InputError("job.kept is for inv and solve, with a direct solver")
    if job.kept and job.scheme not in ("whole", "split"):
        raise InputError('job.kept needs job.scheme = "whole" or "split"')


def _validate_size(size: int, scenario: Scenario, place: str) -> None:
    copies = scenario.workers + 8  # the master, the client and the checker hold the other eight
    if (needed := 8 * size**2 * copies) > memory_bytes():
        raise InputError(f"{place} needs about {format_bytes(needed)}, more than this machine has")


def _validate_fault(fault: Fault, given: dict[str, Any], scenario: Scenario, place: str) -> None:
    keys = (*_ANY_FAULT, *_KEYS[fault.kind], *_DISTRIBUTION_KEYS[fault.distribution])
    for key in given:
        if key not in keys:
            raise InputError(
                f"{place}{key} does not apply to this {fault.kind}; its keys are {', '.join(keys)}"
            )
        if key in ("phase", "round", "step", "until_step") and "at" in given:
            raise InputError(f"{place}at and {place}{key} both say when it strikes: give one")
        if key in ("among", "lies") and not given[key]:
            raise InputError(f"{place}{key} is empty")
    if max(fault.among, default=0) > scenario.workers:
        raise InputError(f"{place}among must hold worker numbers from 1 to {scenario.workers}")
    if scenario.job.kept:
        _validate_in_question(fault, scenario, place)
    if fault.kind == "memory":
        rows = scenario.rows_to_fill(fault, split=scenario.job.scheme != "whole")
        _validate_size(rows, scenario, f"{place}size")
    if fault.kind in RELAY_FAULTS:
        _validate_relaying(scenario, f"{place}kind is {fault.kind}")
    if scenario.job.scheme == "split":
        _validate_steps(fault, scenario.layout(scenario.job), place)
        return
    for key in ("step", "until_step", *(["phase"] if fault.kind == "lie" else [])):
        if key in given:
            raise InputError(f'{place}{key} does not apply unless job.scheme is "split"')


def _validate_in_question(fault: Fault, scenario: Scenario, place: str) -> None:
    # One would end the factorization, one needs another matrix, and the others need steps.
    if fault.kind in ("master-restart", "memory", *RELAY_FAULTS):
        raise InputError(f"{place}kind is {fault.kind}, which does not go with job.kept")
    if scenario.job.scheme != "split":
        return
    if fault.step or fault.phase == "solve":
        raise InputError(
            f"{place.rstrip('.')} strikes in a step, and a question has none with slices; its "
            "phases are broadcast and reply"
        )
    if not has_result_strips(scenario.layout(scenario.job)):
        raise InputError(
            f"{place.rstrip('.')} cannot strike: the master solves so few right-hand sides itself; "
            "use a larger job.size"
        )


def _validate_relaying(scenario: Scenario, claim: str) -> None:
    if not scenario.relay or scenario.job.scheme != "split":
        raise InputError(f'{claim}, which needs relay = true and job.scheme = "split"')
    if not is_worth_relaying(scenario.workers, scenario.stragglers, 8 * scenario.job.size**2):
        least = math.isqrt(MATRIX_BYTES_MIN // 8)
        raise InputError(
            f"{claim}, and nothing is relayed unless job.size is {least} "
            "or more, and there are two more workers than stragglers"
        )


def _validate_steps(fault: Fault, layout: Layout, place: str) -> None:
    if fault.step and fault.phase not in (None, "solve"):
        raise InputError(f"{place}step is a part of the solve, and {place}phase is {fault.phase}")
    if fault.until_step and not (fault.step and fault.step < fault.until_step):
        raise InputError(f"{place}until_step needs an earlier {place}step")
    for key, step in (("step", fault.step), ("until_step", fault.until_step)):
        if step and step > layout.steps:
            raise InputError(f"{place}{key} is {step}, and the job has {layout.steps} steps")
    if fault.phase == "reply" and not has_result_strips(layout):
        raise InputError(
            f"{place}phase is reply, and workers send no result: the master solves so few "
            "right-hand sides itself; use a larger job.size"
        )
