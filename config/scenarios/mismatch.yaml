format: 1
description: The plant has 30 % more gain and 20 % more delay than the model.
duration_s: 4
truth: {gain_scale: 1.3, delay_scale: 1.2}
