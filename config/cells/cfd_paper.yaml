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
