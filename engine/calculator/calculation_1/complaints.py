"""Calculation 1 publishes a complaint again whenever a single word of it changes.

Checkpoints hold the standing complaint, and pass between releases in both directions. So the sentences that
can be a complaint on calculation 1 keep the words of release 0.1.0: tests/compatibility/test_complaints.py
lists them. What a notice adds to them goes into the `advice` of the error, which is never stored.
"""

from collections.abc import Collection

from engine.index import Index


class ComplaintsByWording(Index):
    """An index that compares complaints as whole sentences.

    As a safeguard, those that are `inherited` from a checkpoint of release 0.1.0 are compared by their facts.
    """

    inherited: Collection[str] = ()

    def same_complaint(self, said: str, new: str) -> bool:
        return said == new or (said in self.inherited and super().same_complaint(said, new))
