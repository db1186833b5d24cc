"""Stepper boards over serial, real or emulated."""
