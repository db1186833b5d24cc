# The finger on an Arduino Uno with a CNC shield V3, and three load cells on HX711 converters.
finger:
  kind: uno
  emergency_stop: A0                                # the shield's Abort
  motors:
    m1: {axis: X, home: {switch: D9}}               # X end stop
    m2: {axis: Y, home: {switch: D10}}              # Y end stop
    m3: {axis: Z, home: {switch: D11}}              # Z end stop
    m4: {axis: A, home: {switch: A3}}               # CoolEn
  hx711_rate: 80
  sensors:                                          # 5 kg cells of 1 mV/V; their clock is on SCL
    tip/fx: {pin: A1, type: hx711, clock: A5, scale: 2.3e-5}    # Hold
    tip/fy: {pin: A2, type: hx711, clock: A5, scale: 2.3e-5}    # Resume
    tip/fz: {pin: A4, type: hx711, clock: A5, scale: 2.3e-5}    # SDA
