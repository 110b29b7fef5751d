"""The stored form of a calculator: "TXC", the format number, then MessagePack compressed with zlib.

Format 2 only adds keys. A log on calculation 1 uses none of them, and stays at format 1 so that release 0.1.0
can take over from this one.
"""

import zlib
from decimal import Decimal
from typing import cast

import msgspec
from msgspec import Struct, field

from engine.basics.errors import InputError
from engine.basics.formats import check_format
from engine.basics.wording import without_wording
from engine.calculator.calculation_1.complaints import ComplaintsByWording
from engine.calculator.calculations import calculation
from engine.calculator.coverage import FeedCoverage
from engine.calculator.family import Family, pricing_of
from engine.calculator.progress import Progress
from engine.data.reference import ReferenceData
from engine.definition.stored_form import stored_pricing
from engine.entries import inputs
from engine.pricing.composite_prices import SavedPrices
from engine.rules.pricing_methods import PricingMethod

FORMAT = 2
_MAGIC = b"TXC"


class SavedRunner(Struct):
    define: bytes  # The encoded `Define` input that would recreate the index as it is now.
    progress: Progress


class Checkpoint(Struct):
    time: int
    seq: int
    live: bool
    simulated: bool
    reference: bytes
    overrides: dict[str, dict[str, Decimal]]
    excluded: list[str]
    pending: list[bytes]
    revisions: dict[str, int]
    corrected_at: int
    composites: list[SavedPrices] = field(name="books")
    runners: list[SavedRunner] = field(name="tracks")
    calculation: int | None = None  # Release 0.1.0 wrote none.
    coverage: FeedCoverage = field(default_factory=FeedCoverage)


def save(family: Family, time: int, seq: int) -> Checkpoint:
    return Checkpoint(
        time=time,
        seq=seq,
        live=family.shared.live,
        simulated=family.simulated,
        reference=family.shared.reference.dump(),
        overrides={
            currency: prices for currency, prices in sorted(family.shared.overrides.items()) if prices
        },
        excluded=sorted(family.excluded),
        pending=[inputs.encode(item) for item in family.pending],
        revisions=family.revisions,
        corrected_at=family.corrected_at,
        composites=[
            composites.save(stored_pricing(settings), time)
            for settings, composites in family.composites.items()
        ],
        runners=[
            SavedRunner(inputs.encode(inputs.Define(runner.definition, runner.index.state)), runner.progress)
            for runner in family.runners.values()
        ],
        calculation=family.calculation.number,
        coverage=family.shared.coverage,
    )


def load(saved: Checkpoint) -> Family:
    family = Family(calculation(saved.calculation or 1))
    shared = family.shared
    shared.reference = ReferenceData.load(saved.reference)
    shared.live, shared.overrides = saved.live, saved.overrides
    shared.coverage = saved.coverage
    family.simulated, family.excluded = saved.simulated, set(saved.excluded)
    family.revisions, family.corrected_at = saved.revisions, saved.corrected_at
    family.pending = [inputs.decode(payload) for payload in saved.pending]
    for prices in saved.composites:
        settings = msgspec.convert(prices.settings, PricingMethod)
        family.composites[settings] = family.calculation.composites(settings, family.excluded)
        family.composites[settings].load(prices)
    for runner in saved.runners:
        define = _definition_and_state(runner)
        index = family.new_index(define.definition, define.state)
        if saved.calculation is None and isinstance(index, ComplaintsByWording):
            index.inherited = {runner.progress.complaint, index.state.waiting or ""}
        composites = family.composites[pricing_of(index.definition)]
        family.runners[index.definition.id] = family.calculation.runner(
            index, composites, shared, runner.progress
        )
    family.plan()
    return family


def meaning(saved: Checkpoint) -> object:
    """Returns a value that is equal for equal states, however their sentences are worded."""
    defines = [_definition_and_state(runner) for runner in saved.runners]
    return (
        msgspec.structs.replace(saved, runners=[]),
        [(define.definition, define.state and define.state.meaning()) for define in defines],
        [without_wording(runner.progress) for runner in saved.runners],
    )


def encode(saved: Checkpoint) -> bytes:
    return _header(saved) + zlib.compress(msgspec.msgpack.encode(saved), 1)


def is_encoding_of(saved: Checkpoint, data: bytes) -> bool:
    """Says whether `data` holds exactly this state. Unpacking it is much quicker than encoding the state."""
    try:
        return data[:4] == _header(saved) and zlib.decompress(data[4:]) == msgspec.msgpack.encode(saved)
    except zlib.error:
        return False


def _header(saved: Checkpoint) -> bytes:
    return _MAGIC + bytes([1 if saved.calculation == 1 else FORMAT])


def decode(data: bytes) -> Checkpoint:
    if len(data) < 4 or not data.startswith(_MAGIC):
        raise InputError("A checkpoint is damaged: it does not begin with the header of a checkpoint.")
    check_format("A checkpoint", data[3], FORMAT)
    try:
        return msgspec.msgpack.decode(zlib.decompress(data[4:]), type=Checkpoint)
    except (zlib.error, msgspec.DecodeError) as error:
        raise InputError(f"A checkpoint is damaged: {error}") from None


def _definition_and_state(runner: SavedRunner) -> inputs.Define:
    return cast(inputs.Define, inputs.decode(runner.define))
