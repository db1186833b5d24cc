"""The `serial` and `virtual` back ends: stepper boards, real or emulated."""
