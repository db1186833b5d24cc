"""What a run drives: the interface, and a folder for each back end."""
