"""Control laws, limits, supervision and the controller node."""
