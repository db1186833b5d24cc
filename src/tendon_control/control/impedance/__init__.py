"""The `impedance_controller` node: admittance laws that turn a force error into an offset."""
