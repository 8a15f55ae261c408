format: 1
description: The pumps pulse together by 1 %.
duration_s: 8
ripples:
  - {amplitude: 0.01, frequency_hz: 0.8}
