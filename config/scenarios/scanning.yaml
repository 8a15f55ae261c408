format: 1
description: For the production cell. Two zones clog while the pumps pulse, under its scanning gauge.
duration_s: 240
noise_um: 0.4
truth: {gain_scale: 1.1}
clogs:
  - {zone: 7, loss: 0.08}
  - {at_s: 60, zone: 16, loss: 0.1, over_s: 30}
ripples:
  - {amplitude: 0.015, frequency_hz: 0.73}
