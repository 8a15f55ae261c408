"""The surrogate coating plant, its disturbances and its node."""
