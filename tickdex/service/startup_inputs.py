"""Reads and checks the files that were given to `serve`, before anything starts."""

import logging
from collections.abc import Sequence
from pathlib import Path

import msgspec
from msgspec.structs import replace

from engine.basics.errors import InputError
from engine.basics.times import DAY, SECOND, span
from engine.definition import Definition
from engine.entries.inputs import Reference
from engine.index import IndexState
from feeds.files import LoadedFiles, ReadOptions, read_each
from tickdex.definitions import DEFAULTS, load
from tickdex.service.composition_file import read_composition
from tickdex.service.log_setup import StartupInputs

logger = logging.getLogger(__name__)


def read_startup_inputs(
    indices: Sequence[str],
    interval: str | None,
    references: Sequence[Path],
    states: Sequence[Path],
    compositions: Sequence[Path],
    *,
    defaults: bool,
    options: ReadOptions | None = None,
) -> StartupInputs:
    options = options or ReadOptions()
    if interval is not None and not SECOND <= span(interval) <= DAY:
        raise InputError(f"--interval {interval} must be between 1s and 24h.")
    definitions: dict[str, Definition] = {}
    for name in indices:
        definition = load(name)
        if definitions.setdefault(definition.id, definition) != definition:
            raise InputError(f'{name}: another index has the id "{definition.id}" already. Change one id.')
    starts: dict[str, IndexState] = {}
    found = [(path, _read_state(path)) for path in states]
    found += [(path, read_composition(path, definitions, options, _warn)) for path in compositions]
    for path, state in found:
        if state.index not in definitions:
            raise InputError(f"{path} holds a state of {state.index}. Name that index to serve as well.")
        if starts.setdefault(state.index, state) is not state:
            raise InputError(f"{path} is a second starting point for {state.index}. Give only one such file.")
    return StartupInputs(
        definitions=list(definitions.values()),
        defaults=[load(name) for name in DEFAULTS] if defaults and not indices else [],
        interval=interval,
        references=list(map(_reference_of, references, read_each(references, options, _warn))),
        states=starts,
    )


def _read_state(path: Path) -> IndexState:
    try:
        state = msgspec.json.decode(path.read_bytes(), type=IndexState)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check --state.") from None
    except msgspec.DecodeError as error:
        raise InputError(f"{path} is not the state.json of a backtest: {error}") from None
    if not state.started:
        raise InputError(f"{path} is not the state.json of a backtest: it holds no started index.")
    return state


def _warn(text: str) -> None:
    logger.warning("%s", text)


def _reference_of(path: Path, loaded: LoadedFiles) -> Reference:
    if next(iter(loaded.trades()), None) is not None:
        raise InputError(f"{path} holds trades, not reference data. Use tickdex replay for those.")
    return replace(loaded.reference, source=path.name)
