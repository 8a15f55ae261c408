# INVENTED. The paper's die and dynamics, with three wide zones under nine sensors.
format: 1
name: under-actuated (invented)
rate_hz: 100
die:
  zone_centres_mm: [25, 75, 125]
  zone_width_mm: 50
gauge:
  distance_mm: 30
  positions_mm: {first: 15, step: 15, count: 9}
operating_point:
  web_speed_m_s: 0.333
  flow_ml_s: 1.6
  thickness_um: [97.6, 96.9, 95.4, 94.1, 93.5, 94.3, 96.0, 97.2, 98.1]
limits:
  flow_min_ml_s: 0.7
  flow_max_ml_s: 2.6
model:
  delay_s: 0.09
  c0: 1.87e4
  c1: 197
  kappa: 85.6           # by mass balance, 1 / (√(2π) ℓ U)
  ell_mm: 14
control:
  law: imc
  target_um: 100
simulation:
  noise_um: 0.2
