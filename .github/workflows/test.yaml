name: test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  wheels:  # ROS from pip, as on a machine without it
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: .ci/run

  jazzy:  # with the real ros2 launch and controller_manager
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - run: docker build --tag tendon_control --file docker/Dockerfile .
      - run: >-
          docker run --rm --init --cap-add SYS_ADMIN --cap-add NET_ADMIN --shm-size 1g
          --workdir /ws/src/tendon_control --env PYTHON=/usr/bin/python3 tendon_control .ci/run
