"""A made-up market, and exchanges on loopback that serve it in the venues' own wire formats."""
