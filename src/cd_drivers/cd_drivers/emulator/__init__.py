"""A simulated plant behind real Modbus, OPC UA and ASCII servers, on loopback."""
