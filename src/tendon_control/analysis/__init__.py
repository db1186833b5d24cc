"""Answers worked out off the loop: force analysis, capability and workspace."""
