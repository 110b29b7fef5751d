from decimal import Decimal

import pytest

from engine.basics.errors import InputError
from engine.data.records import Fx
from engine.index import Holding, Index, adopt
from tests.support.doubts import MONTHLY, PAIR
from tests.support.indices import NOW, data, day, decimals, define, event, levels, rows, run, started

DAILY = 'intraday = false\ncalculation_days = "business"\nclose.method = "official"\n'
LAGGED = DAILY + "close.lag = 1\n"


def test_a_day_is_valued_on_the_rows_rates_and_events_of_the_business_day_before():
    daily = rows(A=[10, 11, 12, 13, 7, None, None, 8])
    fx = [Fx(day(number), "EUR", "USD", 1 + number / 100) for number in range(1, 9)]
    result = run(
        LAGGED + 'units.A = 1\ncurrencies.A = "EUR"', daily, events=[event(5, "A", "split", 2)], fx=fx
    )
    assert [close.date for close in result.closes] == [day(n) for n in (2, 3, 4, 5, 8, 9)]
    assert levels(result) == [10.1, 11.22, 12.36, 13.52, 14.7, 17.28]
    assert {close.status for close in result.closes} == {"ok"}


def test_a_rebalance_is_struck_at_the_prices_that_value_its_day():
    result = run(LAGGED + PAIR + MONTHLY, rows(A=[10] * 10 + [20] + [30] * 5, B=[10] * 16))
    found = {close.date: close.level for close in result.closes}
    assert (found[day(11)], found[day(12)], found[day(15)]) == (100, 150, Decimal("187.5"))


def test_adopted_holdings_still_get_the_events_of_their_own_day():
    definition, reference = (
        define(LAGGED + PAIR),
        data(rows(A=[10, 5], B=[1, 1]), events=[event(2, "A", "split", 2)]),
    )
    state = adopt(definition, day(2), [Holding("A", Decimal(10))])
    assert Index(definition, reference, state).close(day(3), NOW, {})[0] == 100


def test_a_lag_that_begins_on_an_ex_date_does_not_apply_the_event_to_the_price_before_it():
    reference = data(rows(A=[10, 5, 5], B=[1] * 3), events=[event(2, "A", "split", 2)])
    index = started(DAILY + PAIR, reference, A=10, B=1)
    index.redefine(define(LAGGED + PAIR), day(2), NOW, {})
    assert index.close(day(2), NOW, decimals(A=10, B=1))[0] == 100
    assert index.close(day(3), NOW, decimals(A=5, B=1))[0] == 100


@pytest.mark.parametrize("text", ['close.method = "official"', "intraday = false"])
def test_a_lag_needs_official_closes_and_no_values(text):
    with pytest.raises(InputError, match=r"close\.lag values a day at the prices of an earlier day"):
        define(f"units.A = 1\nclose.lag = 1\n{text}")
