"""The impedance filter, the force laws and contact detection."""
