"""A folder for each node, with its stage, law, state and settings side by side."""
