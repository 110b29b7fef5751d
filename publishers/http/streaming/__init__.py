"""The output stream, fanned out to subscribers."""
