"""The running service: its roles, and the process that holds them together."""
