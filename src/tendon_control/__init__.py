"""Control of tendon-driven fingers and hands, and of stepper arms."""

__version__ = "0.1.0"
