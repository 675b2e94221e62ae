# Written by `nashnet compose`. This runs it, and exits with the verdict:
#
#     docker compose -f THIS-FILE up --build --exit-code-from logger
#
# The run is shown at http://127.0.0.1:8000/, or on the port in NASHNET_PORT.
# Without --exit-code-from, that page stays after the run has ended.
#
x-role: &role
  image: ${COMPOSE_PROJECT_NAME:-local}-nashnet
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  volumes: ['secret:/secret']
  environment:
    NASHNET_WORKERS: worker-1:7000,worker-2:7000,worker-3:7000,worker-4:7000,worker-5:7000
    NASHNET_WAIT: '120'
    NASHNET_SCENARIO_1: |
      name = "social-media"
      description = "The paper's five-user example, with the automatic step."

      [game]
      kind = "social-media"
      h = 2.0
      L = 1.5
      bounds = [
          0,
          3,
      ]

      [algorithm]
      name = "gossip"
      step = "auto"
      mixing = "average"
      exchange = "pull"

      [clock]
      mode = "poisson"
      rate = 3.0
      time = "real"

      [links]
      latency = 0.0
      jitter = 0.0
      loss = 0.0
      duplicate = 0.0

      [run]
      seed = 1
      tolerance = 1e-06
      reference = true
      log = "full"
      engine = "tasks"

      [network]
      players = [
          "1",
          "2",
          "3",
          "4",
          "5",
      ]
      largest_component = false
      estimates = "relayed"
      edges = [
          ["1","5"],
          ["2","5"],
          ["3","2",2.0],
          ["3","5"],
          ["4","1",1.75],
          ["4","3",2.0],
          ["4","5",1.75],
          ["5","4"],
      ]
services:
  logger:
    <<: *role
    build:
      context: .
      args:
        BASE: ${NASHNET_BASE:-python:3.12-slim}
    command: [logger]
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    volumes: ['secret:/secret', './runs:/runs', '.:/owner:ro']
  clock:
    <<: *role
    command: [clock]
  worker-1:
    <<: *role
    command: [worker-1]
  worker-2:
    <<: *role
    command: [worker-2]
  worker-3:
    <<: *role
    command: [worker-3]
  worker-4:
    <<: *role
    command: [worker-4]
  worker-5:
    <<: *role
    command: [worker-5]
  watch:
    image: ${COMPOSE_PROJECT_NAME:-local}-nashnet
    pull_policy: never
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ['no-new-privileges:true']
    command: [watch, /runs, --host=0.0.0.0, --port=8000]
    volumes: ['./runs:/runs:ro']
    networks: [watch]
    ports: ['127.0.0.1:${NASHNET_PORT:-8000}:8000']
networks:
  default:
    internal: true
  watch: {}
volumes:
  secret:
    driver_opts:
      type: tmpfs
      device: tmpfs
      o: mode=1777,size=1m
