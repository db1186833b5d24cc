version: 1
description: "The finger on an Uno, with three load cells on HX711 converters at 80 Hz"
extends: finger.yaml
boards: ../boards/finger_uno_hx711.yaml
