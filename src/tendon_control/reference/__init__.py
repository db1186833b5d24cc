"""Formulas, tables and waypoints, and their retiming."""
