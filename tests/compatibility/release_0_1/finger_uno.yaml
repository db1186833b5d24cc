# The finger on an Arduino Uno with a CNC shield V3 and an analog three-axis force sensor.
# Each screw has a switch at the end of its travel where the tendon is slack.
finger:
  kind: uno
  emergency_stop: A0                                # the shield's Abort
  motors:
    m1: {axis: X, home: {switch: D9}}               # X end stop
    m2: {axis: Y, home: {switch: D10}}              # Y end stop
    m3: {axis: Z, home: {switch: D11}}              # Z end stop
    m4: {axis: A, home: {switch: A3}}               # CoolEn
  sensors:                                          # 0 to 5 V is -25 to 25 N
    tip/fx: {pin: A1, scale: 10, zero: 2.5}         # Hold
    tip/fy: {pin: A2, scale: 10, zero: 2.5}         # Resume
    tip/fz: {pin: A4, scale: 10, zero: 2.5}         # SDA
