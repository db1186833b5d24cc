# docker compose -f docker/compose.yaml run --rm SERVICE
x-common: &common
  build: {context: .., dockerfile: docker/Dockerfile}
  image: tendon_control
  init: true
  network_mode: host  # with ipc, so that ROS tools on this computer see the nodes
  ipc: host
  stop_grace_period: 30s

services:
  sim:
    <<: *common
    command: tendonctl run ${SCENARIO:-finger_press}
    volumes: ["../runs:/ws/runs", "kernels:/root/.cache/tendon_control"]

  display:  # first: xhost +si:localuser:root
    <<: *common
    command: ros2 launch tendon_control scenario.launch.py scenario:=${SCENARIO:-finger_press} rviz:=true
    environment: [DISPLAY]
    volumes:
      - ../runs:/ws/runs
      - kernels:/root/.cache/tendon_control
      - /tmp/.X11-unix:/tmp/.X11-unix:ro
    profiles: [display]

  serial:  # it asks you to type `start`; your robot's files and calibration are in ROBOT_DIR
    <<: *common
    command: tendonctl run ${SCENARIO:-finger_free} --hardware serial --port /dev/ttyACM0
    devices: ["${PORT:-/dev/ttyACM0}:/dev/ttyACM0"]
    working_dir: /robot
    environment: {XDG_CONFIG_HOME: /robot/.config}
    volumes: ["${ROBOT_DIR:-..}:/robot", "kernels:/root/.cache/tendon_control"]
    stdin_open: true
    tty: true
    profiles: [serial]

volumes:
  kernels:
