format: 1
description: The whole film turns 4 µm thicker at the gauge.
duration_s: 3
steps:
  - {at_s: 1, thickness_um: 4}
