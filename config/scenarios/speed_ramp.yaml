format: 1
description: A cell at 20 m/min speeds up by a fifth, stops, and starts again.
duration_s: 14
speed_ramps:
  - {at_s: 1, to_m_min: 24, over_s: 3}
  - {at_s: 6, to_m_min: 0, over_s: 1}
  - {at_s: 9, to_m_min: 20, over_s: 1}
