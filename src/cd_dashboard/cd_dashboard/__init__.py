"""The operator's page for a running cell."""
