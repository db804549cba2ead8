"""Files of version 1 keep working. The stored report came from the first release, run with
`codedinv chaos run scenario.toml --seed 1 --jobs 1`."""

import json
from pathlib import Path

import pytest

from codedinv import Report, chaos

FOLDER = Path(__file__).with_name("version_1")
STORED = json.loads((FOLDER / "report.json").read_text())


@pytest.fixture(scope="module")
def written():
    return json.loads(json.dumps(chaos.run(FOLDER / "scenario.toml", seed=1).to_dict()))


def leaves(value, place=""):
    """Each plain value in a JSON document, with its place, such as ".jobs[0].number"."""
    if isinstance(value, dict):
        return {p: v for key in value for p, v in leaves(value[key], f"{place}.{key}").items()}
    if isinstance(value, list):
        items = enumerate(value)
        return {p: v for n, item in items for p, v in leaves(item, f"{place}[{n}]").items()}
    return {place: value}


def types(document):
    found = {}
    for place, value in leaves(document).items():
        in_any_item = "".join(part.rpartition("]")[2] for part in place.split("["))
        kind = float if type(value) is int else type(value)  # JSON has one kind of number
        found.setdefault(in_any_item, set()).add(kind)
    return found


def test_a_stored_scenario_means_the_same_and_passes(written):
    assert written["passed"], written["violations"]
    assert leaves(written["scenario"]).items() >= leaves(STORED["scenario"] | {"jobs": 12}).items()


def test_a_seed_draws_the_same_faults(written):
    drawn = [f"{f['target']}: {f['label']}" for job in written["jobs"] for f in job["faults"]]
    assert drawn == [
        "worker-3: kill during the solve",
        "worker-1: delay 0.13 s during the solve",
        "worker-3: delay 0.11 s during the broadcast",
        "worker-4: bandwidth 20 kB/s during the broadcast",
        "worker-1: partition during the solve",
        "worker-3: partition during the reply",
        "worker-4: partition during the broadcast",
        "worker-2: partition during the reply",
        "worker-2: damage during the solve",
        "worker-3: freeze during the broadcast in round 2",
        "worker-2: slow-cpu 30% during the broadcast",
        "worker-4: restart during the solve",
        "worker-4: lie (noise)",
        "master: master-restart during the reply",
    ]


def test_a_report_keeps_every_field_and_its_type(written):
    assert written["format_version"] == STORED["format_version"] == 1
    today = types(written)
    changed = [
        place
        for place, kinds in types(STORED).items()
        if place not in today or not kinds - {type(None)} <= today[place]
    ]
    assert changed == []


def test_the_job_report_in_a_stored_report_opens_whole():
    [job] = STORED["jobs"]
    reopened = json.loads(json.dumps(Report.from_dict(job["report"]).to_dict()))
    assert leaves(reopened).items() >= leaves(job["report"]).items()
