# Build it from the repository's root: docker compose -f docker/compose.yaml build
FROM ros:jazzy
SHELL ["/bin/bash", "-o", "pipefail", "-c"]
WORKDIR /ws

# rviz2 and ros2_control come from package.xml; the rest builds the firmware and PyBullet.
COPY package.xml src/tendon_control/
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        avr-libc avrdude g++ gcc-avr libelf-dev libsimavr-dev make python3-dev \
    && rosdep update --rosdistro jazzy \
    && rosdep install -y --from-paths src --ignore-src --rosdistro jazzy \
    && rm -rf /var/lib/apt/lists/*

# NumPy stays at the 1.26 that ROS was built for. PyBullet compiles, so it has a layer of its own.
# hadolint ignore=DL3013
RUN python3 -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir "numpy<2" pybullet
ENV PATH="/opt/venv/bin:${PATH}"

COPY . src/tendon_control
# pip brings the dependencies, and colcon then installs the package for that same Python.
# hadolint ignore=DL3013,SC1091
RUN . /opt/ros/jazzy/setup.sh \
    && pip install --no-cache-dir "numpy<2" ./src/tendon_control \
    && pip uninstall -y tendon_control \
    && python -m colcon build

ENV ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST
COPY docker/entrypoint.sh /entrypoint.sh
ENTRYPOINT ["/entrypoint.sh"]
CMD ["ros2", "launch", "tendon_control", "scenario.launch.py", "scenario:=finger_press"]
