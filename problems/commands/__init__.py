"""The problems' subcommands (internal)."""
