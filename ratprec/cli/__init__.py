"""The command line (internal)."""
