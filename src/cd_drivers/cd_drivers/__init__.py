"""Drivers for the gauge, the pumps and web handling, and emulators of those devices."""
