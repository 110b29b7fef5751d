"""Proving, explaining and correcting what was published, by folding the log again."""
