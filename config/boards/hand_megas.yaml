# The hand on three Arduino Megas. Each screw has a switch at the end of its travel where the tendon
# is slack. One emergency stop, with three contacts, opens D2 on every board.
thumb:
  kind: mega
  emergency_stop: D2
  motors:
    thumb_m1: {axis: 1, home: {switch: D42}}
    thumb_m2: {axis: 2, home: {switch: D43}}
    thumb_m3: {axis: 3, home: {switch: D44}}
    thumb_m4: {axis: 4, home: {switch: D45}}
    thumb_m5: {axis: 5, home: {switch: D46}}
  sensors:
    thumb_tip/fx: {pin: A0, scale: 10, zero: 2.5}
    thumb_tip/fy: {pin: A1, scale: 10, zero: 2.5}
    thumb_tip/fz: {pin: A2, scale: 10, zero: 2.5}
index_middle:
  kind: mega
  emergency_stop: D2
  motors:
    index_m1: {axis: 1, home: {switch: D42}}
    index_m2: {axis: 2, home: {switch: D43}}
    index_m3: {axis: 3, home: {switch: D44}}
    index_m4: {axis: 4, home: {switch: D45}}
    middle_m1: {axis: 5, home: {switch: D46}}
    middle_m2: {axis: 6, home: {switch: D47}}
    middle_m3: {axis: 7, home: {switch: D48}}
    middle_m4: {axis: 8, home: {switch: D49}}
  sensors:
    index_tip/fx: {pin: A0, scale: 10, zero: 2.5}
    index_tip/fy: {pin: A1, scale: 10, zero: 2.5}
    index_tip/fz: {pin: A2, scale: 10, zero: 2.5}
    middle_tip/fx: {pin: A3, scale: 10, zero: 2.5}
    middle_tip/fy: {pin: A4, scale: 10, zero: 2.5}
    middle_tip/fz: {pin: A5, scale: 10, zero: 2.5}
ring_little:
  kind: mega
  emergency_stop: D2
  motors:
    ring_m1: {axis: 1, home: {switch: D42}}
    ring_m2: {axis: 2, home: {switch: D43}}
    ring_m3: {axis: 3, home: {switch: D44}}
    ring_m4: {axis: 4, home: {switch: D45}}
    little_m1: {axis: 5, home: {switch: D46}}
    little_m2: {axis: 6, home: {switch: D47}}
    little_m3: {axis: 7, home: {switch: D48}}
    little_m4: {axis: 8, home: {switch: D49}}
  sensors:
    ring_tip/fx: {pin: A0, scale: 10, zero: 2.5}
    ring_tip/fy: {pin: A1, scale: 10, zero: 2.5}
    ring_tip/fz: {pin: A2, scale: 10, zero: 2.5}
    little_tip/fx: {pin: A3, scale: 10, zero: 2.5}
    little_tip/fy: {pin: A4, scale: 10, zero: 2.5}
    little_tip/fz: {pin: A5, scale: 10, zero: 2.5}
