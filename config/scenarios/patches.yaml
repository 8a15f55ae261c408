format: 1
description: Patches of 300 mm with 60 mm gaps, and a step on the way.
duration_s: 8
patches: {coated_mm: 300, gap_mm: 60}
steps:
  - {at_s: 3, thickness_um: 4}
