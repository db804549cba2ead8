"""The Compose cluster, checked without an engine. `make test-compose` runs it on one."""

import re
import runpy
from pathlib import Path

import pytest
import yaml

from codedinv.cli.main import build_parser
from codedinv.protocol.keys import authority
from codedinv.protocol.keys.identity import Identity

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()


def key_volumes(name):
    return [volume for volume in SERVICES[name].get("volumes", []) if ":/keys" in str(volume)]


def test_up_starts_a_master_and_six_workers_that_can_be_scaled():
    started = {name for name, service in SERVICES.items() if "profiles" not in service}
    assert started == {"keys", "master", "worker"}
    for name in started:
        assert "pid" not in SERVICES[name]
        assert set(SERVICES[name].get("depends_on", [])) <= started
    assert SERVICES["worker"]["deploy"]["replicas"] == 6
    assert "container_name" not in SERVICES["worker"]
    assert SERVICES["chaos"]["profiles"] == ["chaos"]


@pytest.mark.parametrize("role", ["master", "worker", "client"])
@pytest.mark.parametrize("prefix", ["", "chaos-"])
def test_a_service_mounts_only_its_own_key(prefix, role):
    name = (prefix + role).replace("chaos-client", "chaos")
    assert key_volumes(name) == [f"{prefix}{role}-key:/keys/{role}:ro"]
    assert f"{prefix}{role}-key:/keys/{role}" in key_volumes(f"{prefix}keys")


def test_chaos_starts_the_workers_that_it_looks_for():
    chaos, worker = SERVICES["chaos"], SERVICES["chaos-worker"]
    assert "chaos-worker" in chaos["depends_on"]
    assert chaos["environment"]["CODEDINV_MASTER"] == worker["command"][-1]
    assert chaos["networks"] == worker["networks"] == SERVICES["chaos-master"]["networks"]


def test_the_data_folder_is_never_taken_for_a_named_volume():
    (data,) = (volume for volume in SERVICES["client"]["volumes"] if "CODEDINV_DATA" in str(volume))
    assert (data["type"], data["target"]) == ("bind", SERVICES["client"]["working_dir"])


def test_no_key_is_within_reach_through_the_shared_process_namespace():
    sharing = {name: service["pid"] for name, service in SERVICES.items() if "pid" in service}
    assert sharing == dict.fromkeys(["chaos-worker", "chaos"], "service:worker-pids")
    assert key_volumes("worker-pids") == []
    image_user, image_group = re.search(r"^USER (\d+):(\d+)$", DOCKERFILE, re.M).groups()
    user, group = SERVICES["chaos"]["user"].split(":")
    assert user == image_user != "0"
    assert group != image_group


@pytest.mark.parametrize("name", SERVICES)
def test_no_service_has_privileges_or_a_port(name):
    service = SERVICES[name]
    assert service["cap_drop"] == ["ALL"] and service["read_only"]
    assert not {"privileged", "cap_add", "ports"} & service.keys()
    assert not any(".sock" in str(volume) for volume in service.get("volumes", []))
    assert set(service.get("depends_on", [])) <= SERVICES.keys()


@pytest.mark.parametrize("name", ["master", "worker", "client"])
def test_the_command_line_accepts_each_service(name, monkeypatch):
    service = SERVICES[name]
    for variable, value in service["environment"].items():
        monkeypatch.setenv(variable, value)
    arguments = build_parser().parse_args(service["command"])
    assert arguments.key == f"/keys/{name}/{name}.pem"
    if name != "client":
        assert arguments.health_file in service["healthcheck"]["test"][-1]


def test_the_build_sees_the_sources_and_no_key():
    rules = [line for line in (ROOT / ".dockerignore").read_text().splitlines() if line[0] != "#"]
    assert (rules[0], rules[-1]) == ("*", "**/*.pem")
    packages = {f"!{path.parent.name}" for path in ROOT.glob("*/__init__.py")}
    assert packages <= set(rules)
    default = re.search(r"^ARG BASE_IMAGE=(\S+)$", DOCKERFILE, re.M)[1]
    assert SERVICES["master"]["build"]["args"]["BASE_IMAGE"].endswith(f":-{default}}}")


def test_keys_are_made_once_and_mended_as_a_set_without_keeping_the_ca(tmp_path, monkeypatch):
    key = authority.new_rsa_key()
    monkeypatch.setattr(authority, "new_rsa_key", lambda: key)  # eight real ones take seconds
    make_keys = runpy.run_path(ROOT / "deploy/compose/make_keys.py")["make_keys"]
    paths = {role: tmp_path / role / f"{role}.pem" for role in ("master", "worker", "client")}
    for path in paths.values():
        path.parent.mkdir()

    def authorities():
        make_keys(tmp_path)
        return {Identity.load(path, role).authority for role, path in paths.items()}

    first = authorities()
    assert authorities() == first
    paths["worker"].unlink()
    mended = authorities()
    assert len(first) == len(mended) == 1 and mended != first
    assert {path for path in tmp_path.rglob("*") if path.is_file()} == set(paths.values())


@pytest.mark.parametrize("name", ["master", "chaos-master"])
def test_a_master_spools_to_a_volume(name):
    spool = SERVICES[name]["environment"]["CODEDINV_SPOOL"]
    assert any(volume.endswith(f"spool:{spool}") for volume in SERVICES[name]["volumes"])
