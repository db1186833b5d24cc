# The finger on an Arduino Mega 2560, with every kind of analog sensor.
finger:
  kind: mega
  emergency_stop: D2
  motors:
    m1: {axis: 1, home: {switch: D42}}
    m2: {axis: 2, home: {switch: D43}}
    m3: {axis: 3, home: {switch: D44}}
    m4: {axis: 4, home: {switch: D45}}
  sensors:
    mcp_side/position: {pin: A0, scale: 0.2, zero: 2.5}     # 0 to 5 V spans each joint's range
    mcp/position: {pin: A1, scale: 0.5, zero: 3.7}
    pip/position: {pin: A2, scale: 0.5, zero: 4.25}
    t1/tension: {pin: A3, scale: 40, zero: 0.5}             # 0 to 180 N
    t2/tension: {pin: A4, scale: 40, zero: 0.5}
    t3/tension: {pin: A5, scale: 40, zero: 0.5}
    t4/tension: {pin: A6, scale: 40, zero: 0.5}
    tip/fx: {pin: A8, scale: 10, zero: 2.5}                 # -25 to 25 N
    tip/fy: {pin: A9, scale: 10, zero: 2.5}
    tip/fz: {pin: A10, scale: 10, zero: 2.5}
