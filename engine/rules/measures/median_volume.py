"""Median daily volume."""

from decimal import Decimal
from statistics import median

from engine.rules.measures.measure import NO_VOLUME, WindowMeasure
from engine.rules.review import Review
from engine.rules.rule import DataNeeds


class MedianVolume(WindowMeasure, frozen=True, tag="median-volume"):
    """The asset's median daily volume in the last `days` calendar days. Days without one are left out."""

    @property
    def name(self) -> str:
        return f"{self.days}-day median volume"

    def needs(self) -> DataNeeds:
        return DataNeeds(volumes=True, days=self.days)

    def of(self, asset: str, review: Review) -> Decimal | str:
        volumes = review.volumes(asset, self.days)
        return median(volumes) if volumes else NO_VOLUME
