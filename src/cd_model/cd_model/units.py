"""The units that people type, each as its value in SI: ``100 * UM`` is metres."""

UM = 1e-6
MM = 1e-3
ML_S = 1e-6
M_MIN = 1 / 60
NANOSECONDS = 1_000_000_000
