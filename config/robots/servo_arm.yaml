version: 1
description: "The arm on position servos, which have no steps: fine enough to press with"
extends: arm.yaml
actuators: {}  # a joint that the file gives no motor gets a position servo
boards: {}
