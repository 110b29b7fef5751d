"""Mean daily volume."""

from decimal import Decimal

from engine.basics.decimals import mean
from engine.rules.measures.measure import NO_VOLUME, WindowMeasure
from engine.rules.review import Review
from engine.rules.rule import DataNeeds


class MeanVolume(WindowMeasure, frozen=True, tag="mean-volume"):
    """The asset's mean daily volume in the last `days` calendar days. Days without one are left out."""

    @property
    def name(self) -> str:
        return f"{self.days}-day mean volume"

    def needs(self) -> DataNeeds:
        return DataNeeds(volumes=True, days=self.days)

    def of(self, asset: str, review: Review) -> Decimal | str:
        volumes = review.volumes(asset, self.days)
        return mean(volumes) if volumes else NO_VOLUME
