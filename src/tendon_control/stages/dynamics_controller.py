"""The stage that turns the joint reference into torques, and learns the robot as it moves."""

from tendon_control.dynamics.settings import DynamicsSettings

__all__ = ["DynamicsSettings"]
