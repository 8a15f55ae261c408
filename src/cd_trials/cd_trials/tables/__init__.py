"""Trials in tables, as people and historians save them."""
