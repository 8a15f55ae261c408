format: 1
description: Zone 2 slowly loses 15 % of its flow.
duration_s: 8
clogs:
  - {at_s: 1, zone: 2, loss: 0.15, over_s: 4}
