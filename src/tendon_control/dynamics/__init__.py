"""Recursive adaptive inverse dynamics."""
