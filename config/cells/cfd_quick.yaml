# One of the paper's stripes, as the CFD preset `quick` solves it. The model is fitted to the trial
# of `cd-cell cfd trial --preset quick --duration 0.6 --out DIR`.
format: 1
name: cfd_quick
rate_hz: 100
die:
  zone_centres_mm: [15]
  zone_width_mm: 30
gauge:
  distance_mm: 30
  positions_mm: [15]
operating_point:
  web_speed_m_s: 0.333
  flow_ml_s: 1.0
  thickness_um: 100.1
limits:
  flow_min_ml_s: 0.5
  flow_max_ml_s: 1.5
model:
  delay_s: 0.0864
  c0: 179700
  c1: 713
  gain: [[99.59]]
control:
  target_um: 105
