"""The hardware interface, its forms, and the safety around them."""
