# INVENTED. A cell of production size, to try the product on. No real line was measured for it.
# 600 mm wide at 60 m/min, with one gauge head that scans 5 m downstream.
format: 1
name: production (invented)
rate_hz: 100
die:
  zone_centres_mm: {first: 12.5, step: 25, count: 24}
  zone_width_mm: 25
gauge:
  distance_mm: 5000
  positions_mm: {first: 2.5, step: 5, count: 120}
  scan_s: 6
  rate_hz: 20
operating_point:
  web_speed_m_s: 1.0
  flow_ml_s: 3.75       # 150 µm × 25 mm × 1 m/s
  thickness_um: 150
limits:
  flow_min_ml_s: 1.0
  flow_max_ml_s: 6.0
  flow_slew_ml_s2: 2.0
  neighbour_difference_ml_s: 1.0
  total_flow_max_ml_s: 130
model:
  c0: 25
  c1: 9
  kappa: 33.25          # by mass balance, 1 / (√(2π) ℓ U)
  ell_mm: 12
control:
  law: mpc
  tolerance_um: 3
identification:
  amplitude: 0.05
  bit_s: 1
  duration_s: 240
  prior: kernel
simulation:
  noise_um: 0.4
