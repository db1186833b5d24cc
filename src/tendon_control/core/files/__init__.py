"""Reading users' files: text, YAML, checked settings, and where shipped files live."""
