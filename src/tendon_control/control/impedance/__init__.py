"""The `impedance_controller` node: admittance laws that turn a force error into an offset.

Start with `stage`, which runs a tick. `contact` holds what all laws share, `law` the base class of
a user's law, and `adaptive` and `paper_laws` the three that are shipped.
"""
