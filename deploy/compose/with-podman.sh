#!/usr/bin/env bash
# Runs a command against a private, offline Podman engine, for machines that have no Docker.
#
#   deploy/compose/with-podman.sh BASE.tar make test-compose
#
# BASE.tar is a root file system to use as the base image; CONTRIBUTING.md shows how to make one.
# Needs root. The engine, its images and its network are gone when the command ends.
set -euo pipefail

if [[ $# -lt 2 || ! -f $1 ]]; then
    echo "usage: $0 BASE.tar COMMAND..." >&2
    exit 2
fi
if [[ -z ${CODEDINV_ENGINE_DIR:-} ]]; then
    CODEDINV_ENGINE_DIR=$(mktemp -d)
    export CODEDINV_ENGINE_DIR
    trap 'rm -rf "$CODEDINV_ENGINE_DIR"' EXIT
    # With namespaces of its own, no process, mount or interface can outlive the command.
    unshare --net --pid --fork --kill-child --mount-proc "$0" "$@"
    exit
fi

engine=$CODEDINV_ENGINE_DIR
export CONTAINERS_CONF=$engine/containers.conf CONTAINERS_STORAGE_CONF=$engine/storage.conf
export DOCKER_HOST=unix://$engine/socket CODEDINV_BASE_IMAGE=localhost/codedinv-base
export DOCKER_BUILDKIT=0 # Podman serves only the classic build interface
cat >"$CONTAINERS_CONF" <<END
[containers]
default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
[engine]
runtime = "runc"
cgroup_manager = "cgroupfs"
events_logger = "file"
tmp_dir = "$engine/tmp"
[network]
network_config_dir = "$engine/networks"
END
cat >"$CONTAINERS_STORAGE_CONF" <<END
[storage]
driver = "overlay"
graphroot = "$engine/storage"
runroot = "$engine/run"
END

ip link set lo up
mount -t tmpfs tmpfs /run
podman import --quiet "$1" "$CODEDINV_BASE_IMAGE" >/dev/null
shift
podman system service --time 0 "$DOCKER_HOST" 2>"$engine/log" &
service=$!
until [[ -S $engine/socket ]]; do
    { kill -0 "$service" && ((SECONDS < 300)); } || { cat "$engine/log" >&2; exit 1; }
    sleep 0.1
done

# Podman leaves health checks to systemd's timers, which are out of reach in here.
while sleep 2; do
    for container in $(podman ps --quiet --filter health=starting --filter health=unhealthy); do
        podman healthcheck run "$container" || true
    done
done >/dev/null 2>&1 &

trap 'podman rm --all --force --time 0 >/dev/null' EXIT
"$@"
