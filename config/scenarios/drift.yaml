format: 1
description: The film thins by 6 µm in 8 s.
duration_s: 12
steps:
  - {at_s: 1, thickness_um: -6, over_s: 8}
