# A master and six workers. docs/compose.md is the manual.

x-service: &service
  build:
    context: .
    args:
      BASE_IMAGE: ${CODEDINV_BASE_IMAGE:-python:3.13-slim}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: [no-new-privileges]
  stop_grace_period: 15s  # a worker drains for 5 s; left unset, some engines allow none

x-daemon: &daemon
  <<: *service
  restart: unless-stopped
  healthcheck:
    # A daemon rewrites this file every second while it is well. 0.1 minutes are 6 seconds.
    test: [CMD-SHELL, "find /tmp/health -mmin -0.1 | grep -q ."]
    interval: 3s
    timeout: 5s
    retries: 3
    start_period: 60s

services:
  keys: &keys
    <<: *service
    entrypoint: [python3, /opt/codedinv/make_keys.py]
    command: [/keys]
    network_mode: none
    volumes:
      - master-key:/keys/master
      - worker-key:/keys/worker
      - client-key:/keys/client

  master: &master
    <<: *daemon
    command: [master, --bind, "tcp://0.0.0.0:7150"]
    environment:
      CODEDINV_KEY: /keys/master/master.pem
      CODEDINV_HEALTH_FILE: /tmp/health
      CODEDINV_SPOOL: /spool
    volumes: [master-key:/keys/master:ro, spool:/spool]
    depends_on:
      keys: {condition: service_completed_successfully}

  worker: &worker
    <<: *daemon
    command: [worker, --listen, "tcp://0.0.0.0:7151", --master, "tcp://master:7150"]
    environment:
      CODEDINV_KEY: /keys/worker/worker.pem
      CODEDINV_HEALTH_FILE: /tmp/health
    volumes: [worker-key:/keys/worker:ro]
    deploy: {replicas: 6}
    depends_on:
      master: {condition: service_started}

  # It does not depend on `worker`, because starting it would then undo a --scale.
  client:
    <<: *service
    profiles: [client]
    command: [status]
    environment:
      CODEDINV_KEY: /keys/client/client.pem
      CODEDINV_MASTER: tcp://master:7150
    group_add: ["10001"]  # keeps the key readable under `run --user`
    working_dir: /data
    volumes:
      - client-key:/keys/client:ro
      # In the short form, a folder such as `data` would be taken for a named volume.
      - {type: bind, source: "${CODEDINV_DATA:-.}", target: /data}
    depends_on:
      master: {condition: service_healthy}

  # Chaos has a cluster of its own, because its workers must share a process namespace with it.
  # After a reboot, Docker would leave down any that it started before the namespace's owner.
  chaos-keys:
    <<: *keys
    profiles: [chaos]
    volumes:
      - chaos-master-key:/keys/master
      - chaos-worker-key:/keys/worker
      - chaos-client-key:/keys/client

  chaos-master:
    <<: *master
    profiles: [chaos]
    restart: "no"
    networks: [chaos]
    volumes: [chaos-master-key:/keys/master:ro, chaos-spool:/spool]
    depends_on:
      chaos-keys: {condition: service_completed_successfully}

  # Owns the process namespace that these workers share with `chaos`, and holds no key.
  worker-pids:
    <<: *service
    profiles: [chaos]
    entrypoint: [sh, -c]
    # Its exit would kill the workers, so on SIGTERM it waits until no other process is left.
    command:
      - |
        trap 'kill $$!' TERM
        sleep infinity &
        touch /tmp/up
        wait
        while kill -0 -1 2>/dev/null; do sleep 0.1; done
    network_mode: none
    healthcheck:
      test: [CMD, test, -e, /tmp/up]
      interval: 3s

  chaos-worker:
    <<: *worker
    profiles: [chaos]
    command: [worker, --listen, "tcp://0.0.0.0:7151", --master, "tcp://chaos-master:7150"]
    restart: on-failure
    networks: [chaos]
    volumes: [chaos-worker-key:/keys/worker:ro]
    pid: service:worker-pids
    depends_on:
      chaos-master: {condition: service_started}
      worker-pids: {condition: service_started}

  chaos:
    <<: *service
    profiles: [chaos]
    entrypoint: [python3, -m, codedinv.chaos.attached]
    command: [--seed, "1"]
    environment:
      CODEDINV_KEY: /keys/client/client.pem
      CODEDINV_MASTER: tcp://chaos-master:7150
    # The workers' user may signal them. Reading their memory or files through /proc would take
    # their group too, so with another group neither side can reach the other's key.
    user: "10001:10002"
    pid: service:worker-pids
    networks: [chaos]
    volumes: [chaos-client-key:/keys/client:ro]
    depends_on:
      chaos-master: {condition: service_healthy}
      chaos-worker: {condition: service_started}
      worker-pids: {condition: service_started}

networks:
  default:
    internal: true
  chaos:
    internal: true

volumes:
  master-key:
  worker-key:
  client-key:
  spool:
  chaos-master-key:
  chaos-worker-key:
  chaos-client-key:
  chaos-spool:
