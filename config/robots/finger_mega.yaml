version: 1
description: "The finger on a Mega, with joint, tension and force sensors"
extends: finger.yaml
boards: ../boards/finger_mega.yaml
