# The paper's five stripes as the CFD presets `paper` and `fine` solve them. The model is fitted to
# ../cfd/paper_trial.csv, which `cd-cell cfd trial --preset paper --out DIR` writes.
format: 1
name: cfd_paper
rate_hz: 100
die:
  zone_centres_mm: [15, 45, 75, 105, 135]
  zone_width_mm: 30
gauge:
  distance_mm: 30
  positions_mm: [15, 45, 75, 105, 135]
operating_point:
  web_speed_m_s: 0.333
  flow_ml_s: 1.0
  thickness_um: 100.1
limits:
  flow_min_ml_s: 0.5
  flow_max_ml_s: 1.5
model:
  delay_s: 0.08663
  c0: 181348
  c1: 570
  gain:  # µm/(mL/s); a row is a sensor, a column is a zone
    - [62.53, 25.52,  8.70,  3.24,  1.75]
    - [25.46, 45.93, 19.85,  7.31,  3.24]
    - [ 8.30, 19.77, 44.21, 19.81,  8.91]
    - [ 3.35,  7.14, 19.76, 45.82, 25.30]
    - [ 1.60,  2.53,  9.05, 26.06, 62.56]
control:
  target_um: 105
