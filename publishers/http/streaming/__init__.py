"""Sends the output stream to the subscribers of this process."""
