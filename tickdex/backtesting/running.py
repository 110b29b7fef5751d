"""Runs a backtest from the definition, the files and the options that a user gives."""

import datetime as dt
from collections.abc import Iterator, Sequence
from decimal import Decimal
from os import PathLike, fspath
from pathlib import Path
from typing import NamedTuple, Unpack

from engine.backtest import Backtest, run
from engine.basics.errors import InputError
from engine.basics.times import parse_day
from engine.data.reference import ReferenceData
from engine.definition import Definition
from engine.definition.needs import needs
from engine.entries.inputs import Reference
from feeds.files import LoadedFiles, ReadOptions, Source, read, read_series
from tickdex.backtesting.comparison import Comparison, compared
from tickdex.backtesting.results import BacktestResult
from tickdex.backtesting.shadowing import Shadow, parse_tolerance, shadowed
from tickdex.definitions import load, shipped
from tickdex.reading import FileOptions, flatten_sources, raise_warnings

Day = dt.date | str | None
# The sample's dates are fixed, so that a run can be repeated.
_SAMPLE_START, _SAMPLE_END = dt.date(2022, 1, 3), dt.date(2025, 12, 31)
_YEAR = dt.timedelta(days=365)


class Beside(NamedTuple):
    """The other series that the user wants the result compared with, and how."""

    compare: Source | None
    against: Source | None
    tolerance: str | float | Decimal | None
    rebase: bool


class Backtested(NamedTuple):
    result: BacktestResult
    run: Backtest
    comparison: Comparison | None
    shadow: Shadow | None


def backtest(
    index: str | PathLike[str],
    *data: Source,
    start: Day = None,
    end: Day = None,
    compare: Source | None = None,
    against: Source | None = None,
    tolerance: str | float | Decimal | None = None,
    rebase: bool = False,
    sample: bool = False,
    **options: Unpack[FileOptions],
) -> BacktestResult:
    """Calculates an index's history from daily data.

    `index` is the name of a shipped definition or the path of a TOML file. `data` are paths or data frames
    that hold daily prices, events, rates and lists. With `sample`, a simulated market is used instead.
    `start` and `end` are the first and the last day to show. `options` supply what the files do not state,
    such as `asset` or `day_first`.

    `compare` is another definition to run on the same data, or a series of levels. `against` is the published
    levels of the index that this one shadows, and `tolerance` is the distance allowed from them, such as
    "2bp". `rebase` scales the other series to meet this one on their first common day.

    Bad input raises `InputError`. Each warning is also issued as a `DataWarning`.
    """
    beside = Beside(compare, against, tolerance, rebase)
    result = backtested(
        index, flatten_sources(data), start, end, beside, sample, ReadOptions(**options)
    ).result
    raise_warnings(result.warnings)
    return result


def backtested(
    index: str | PathLike[str],
    sources: Sequence[Source],
    start: Day,
    end: Day,
    beside: Beside,
    sample: bool,
    options: ReadOptions,
) -> Backtested:
    compare, against, rebase = beside.compare, beside.against, beside.rebase
    if against is not None and compare is not None:
        raise InputError(
            "Give --against for published levels, or --compare for another definition, not both."
        )
    if against is None and beside.tolerance is not None:
        raise InputError(
            "--tolerance is the distance allowed from published levels. Name them with --against."
        )
    tolerance = None if beside.tolerance is None else parse_tolerance(beside.tolerance)
    definition, first, last = load(fspath(index)), _day(start, "--from"), _day(end, "--to")
    if _is_definition(against):
        raise InputError(f"--against takes a file of levels. For a definition, give --compare {against}.")
    rival = load(str(compare)) if _is_definition(compare) else None
    warnings: list[str] = []
    published = None if against is None else read_series(against, options, warnings.append)
    if sample and sources:
        raise InputError("A sample is simulated, and never mixes with real data. Give files or --sample.")
    if sample:
        definitions = [definition, *filter(None, [rival])]
        if not first and not _base_dates(definitions):  # The rows before it are only there to look back on.
            first = _SAMPLE_START if not last or last > _SAMPLE_START else last - _YEAR
        reference, simulated = ReferenceData(), True
        reference.add(_sample(definitions, first, last))
    else:
        loaded = _daily_data(sources, options, warnings)
        reference, simulated = loaded.reference_data(), loaded.simulated

    result = run(definition, reference, first, last)
    # Only the first few warnings are printed, so those about suspect levels go first.
    warnings[:0] = [notice.text for notice in result.notices if notice.kind == "suspect-data"]
    warnings += [notice.text for notice in result.notices if notice.kind != "suspect-data"]
    comparison = None
    if rival:
        other = run(rival, reference, first, last)
        warnings += [
            f"In {compare}: {notice.text}" for notice in other.notices if notice.text not in warnings
        ]
        comparison = compared(result.closes, _name(compare), _levels(other), rebase)
    elif compare is not None:
        series = read_series(compare, options, warnings.append)
        comparison = compared(result.closes, _name(compare), series, rebase)
    shadow = None if published is None else shadowed(result, _name(against), published, rebase, tolerance)
    return Backtested(
        BacktestResult(result, warnings, comparison, shadow, simulated), result, comparison, shadow
    )


def _is_definition(source: Source | None) -> bool:
    return isinstance(source, str | PathLike) and (str(source) in shipped() or str(source).endswith(".toml"))


def _name(source: Source | None) -> str:
    return Path(str(source)).name if isinstance(source, str | PathLike) else "the given series"


def _daily_data(sources: Sequence[Source], options: ReadOptions, warnings: list[str]) -> LoadedFiles:
    if not sources:
        raise InputError("Name the files of daily data, or pass --sample to try it on a simulated market.")
    loaded = read(sources, options, warnings.append)
    if loaded.trade_files:
        raise InputError(
            f"{loaded.trade_files[0]} holds trades, not daily data. Use tickdex replay for those."
        )
    return loaded


def _sample(definitions: list[Definition], first: dt.date | None, last: dt.date | None) -> Reference:
    from feeds.simulated.reference import sample

    needed = [needs(definition) for definition in definitions]
    starts = [*_base_dates(definitions), *filter(None, [first])]
    earliest = min(starts + _base_dates([part for each in definitions for part in _parts(each)]))
    history = dt.timedelta(days=max(each.history_days for each in needed))
    return sample(1, needed, earliest - history, last or max(_SAMPLE_END, max(starts) + _YEAR))


def _parts(definition: Definition) -> Iterator[Definition]:
    """Yields the index's parent and the indices that it holds, and theirs.

    Each runs from its own base date.
    """
    basket = definition.layers[0]
    for part in (*filter(None, [basket.parent]), *basket.indices.values()):
        yield part
        yield from _parts(part)


def _base_dates(definitions: list[Definition]) -> list[dt.date]:
    return [
        layer.base.date for each in definitions for layer in each.layers if layer.base and layer.base.date
    ]


def _levels(result: Backtest) -> dict[dt.date, Decimal]:
    return {close.date: close.level for close in result.closes}


def _day(day: Day, option: str) -> dt.date | None:
    if isinstance(day, str):
        return parse_day(day, option)
    return day.date() if isinstance(day, dt.datetime) else day
