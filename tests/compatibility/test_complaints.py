"""On calculation 1, the reason why an index has no level is stored in checkpoints and compared word for word.

A release that worded it differently would publish it again after restoring another release's checkpoint,
and `verify` would find one notice too many. To tell the user more, give the error an `advice` instead.
"""

import ast
from pathlib import Path

import engine
from engine.calculator import Calculator, checkpoint
from engine.entries import inputs
from engine.messages.outputs import Notice
from tests.support.folding import NOON, basket, entry

# Every piece that release 0.1.0 builds a complaint from, with {} for what is filled in.
PIECES = {
    "No level: {}",
    "The calculation failed ({}); check the prices, events and rounding.",
    "{} has not started.",
    "{} continues from the close of {}.",
    "There is no price for {} {}.",
    "There is no exchange rate from {} to {} by {}.",
    "There is no {} rate by {}.",
    "There is no supply or market cap for {} by {}.",
    "The price of {} is 0, or rounding.prices has too few places for it.",
    "No divisor above 0 gives a level of {} on {}.",
    "The underlying is at {} on {}, so it has no return.",
    "The {} needs {} daily returns of its underlying, from {} on. {}",
    "Bucket {} starts in an asset that has been removed.",
    # Missed closes that cannot be caught up.
    "{} cannot catch up the closes it missed from {} on. ",
    "The {} of {} needs daily prices for {}.",
    "The rebalance of {} must wait. {}",
    "The review of {} failed. {} {}",
    "The composition stays as it is.",
    "It is tried again at the next close.",
    # A review that selects nothing quotes its reasons, or else its first warning.
    "No asset qualifies on the data of {}: {}.",
    "there is none",
    "no market cap",
    "no price by",
    "no price since {}",
    "not in the universe",
    "not on the list {}",
    "on the list {}",
    "excluded by name",
    "replaced by {}",
    "removed by an event",
    "market cap {} is below {}",
    "average daily volume {} is below {}",
    "{} days of price history, fewer than {}",
    "number {} by {}",
    "{}, outside the largest {}",
    "The data is too short to show {} days of history: assets as old as it pass.",
    'The list "{}" is the universe, and was not supplied.',
    'The list "{}" was not supplied, so its screen is skipped.',
    'The list "{}" was not supplied, so screens approximate it.',
}


def strings_in(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
        elif isinstance(node, ast.Constant):
            yield node.value


def test_no_piece_of_a_complaint_is_reworded():
    present = {text for path in Path(engine.__file__).parent.rglob("*.py") for text in strings_in(path)}
    assert PIECES - present == set()


def test_advice_is_published_but_is_no_part_of_the_stored_complaint():
    complaint, minute = "No level: There is no price for BTC yet.", 60_000_000
    calculator = Calculator()
    opening = [entry(NOON, inputs.Start(False, 1)), entry(NOON, inputs.Define(basket()))]
    outputs = calculator.apply([*opening, entry(NOON + minute, inputs.Tick())])

    (notice,) = [output for output in outputs if isinstance(output, Notice)]
    assert notice.text.startswith(f"{complaint} Check that a feed delivers")
    assert checkpoint.decode(calculator.checkpoint()).runners[0].progress.complaint == complaint
    restored = Calculator.restore(calculator.checkpoint())
    assert restored.apply([entry(NOON + 2 * minute, inputs.Tick())]) == []
