format: 1
description: A spike, frames of zeros, a silence, then a dead sensor.
duration_s: 8
gauge_faults:
  - {at_s: 1, kind: spike, for_s: 0.01, sensor: 2}
  - {at_s: 2, kind: zeros, for_s: 0.1}
  - {at_s: 3, kind: silent, for_s: 1}
  - {at_s: 5, kind: dead, for_s: 3, sensor: 3}
