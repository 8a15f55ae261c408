"""PRBS trials, estimators, validation and the identification node."""
