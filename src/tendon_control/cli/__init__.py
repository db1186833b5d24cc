"""The tendonctl command, one file per subcommand."""
