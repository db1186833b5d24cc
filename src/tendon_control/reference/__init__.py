"""References: formulas, tables and waypoints as curves of time, and the limits on following them."""
