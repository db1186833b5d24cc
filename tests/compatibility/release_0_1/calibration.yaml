# Written by `tendonctl calibrate`.
version: 1
wiring: sha256:afcbacaab30f
offsets: {m1: 0.0, m2: 0.0, m3: 0.0, m4: 0.0}
sensors:
  tip/fx: {scale: 10.0, zero: 2.5}
  tip/fy: {scale: 10.0, zero: 2.5}
  tip/fz: {scale: 10.0, zero: 2.5}
