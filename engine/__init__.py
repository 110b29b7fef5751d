"""The calculation: a pure function of one ordered log, with no socket, file or clock."""
