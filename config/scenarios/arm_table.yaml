version: 1
description: "The stepper arm follows a workbook; with --realtime, edit it while the arm moves"
robot: arm
rate: 500
duration: 22
reference: arm_table.xlsx
measure_from: 2
expect:
  tip_error: 0.001
