from decimal import Decimal

import msgspec
import pytest

from engine.basics.errors import InputError, NewerFormatError
from engine.data.records import Daily, Fx, Membership, Rate
from engine.data.reference import ReferenceData, Series
from engine.entries.inputs import Reference
from tests.support.indices import data, day, event, rows


def test_rows_come_in_any_order_and_a_later_one_replaces_the_fields_that_it_gives():
    reference = data([Daily(day(3), "A", 3.3, 30.0), Daily(day(1), "A", 1.1), Daily(day(3), "A", 3.4)])
    assert [reference.price_on("A", day(n)) for n in (1, 2, 3)] == [Decimal("1.1"), None, Decimal("3.4")]
    assert reference.market_caps["A"].last(day(9)) == (day(3), 30)


def test_an_exchange_rate_comes_by_the_newest_route():
    fx = [Fx(day(1), "USD", "CHF", 0.9), Fx(day(3), "EUR", "USD", 1.25), Fx(day(3), "EUR", "CHF", 1.0)]
    reference = data(fx=fx)
    found = [reference.fx("USD", "CHF", day(n)) for n in (0, 2, 4)]
    assert found == [None, (day(1), Decimal("0.9")), (day(3), Decimal("0.8"))]
    reference.add(Reference(fx=[Fx(day(4), "CHF", "USD", 2.0)]))
    assert reference.fx("USD", "CHF", day(4)) == (day(4), Decimal("0.5"))


def test_a_membership_is_ended_by_sending_it_again_and_a_list_that_starts_later_is_not_yet_supplied():
    reference = data(lists=[Membership("l", "A", day(2)), Membership("l", "A", day(2), day(3))])
    assert [reference.members("l", day(n)) for n in (1, 3, 4)] == [None, {"A"}, set()]


def test_it_is_stored_whole():
    events, lists = [event(2, "A", "split", 2)], [Membership("l", "A")]
    daily = [*rows(A=[1.5, 2.5]), Daily(day(1), "E", 1.0, 2.0, 3.0, 4.0, "EUR")]
    stored = data(
        daily, events=events, lists=lists, rates=[Rate(day(1), "R", 5)], fx=[Fx(day(1), "X", "Y", 2)]
    )
    loaded = ReferenceData.load(stored.dump())
    assert loaded.dump() == stored.dump()
    assert (loaded.price_on("A", day(2)), loaded.currency("E", day(1))) == (2.5, "EUR")
    assert (loaded.events(day(1), day(2)), loaded.members("l", day(1))) == (events, {"A"})
    assert (loaded.rates["R"].last(day(1))[1], loaded.fx("Y", "X", day(1))[1]) == (5, 0.5)


def test_a_newer_format_is_refused():
    with pytest.raises(NewerFormatError):
        ReferenceData.load(msgspec.msgpack.encode({"format": 2}))


@pytest.mark.parametrize("fields", [(0.0,), (-1.0,), (float("nan"),), (1.0, -1.0), (1.0, 1.0, float("inf"))])
def test_a_row_with_an_impossible_number_cannot_be_made(fields):
    with pytest.raises(InputError, match="A on 2024-01-01"):
        Daily(day(1), "A", *fields)


def test_the_leaps_of_a_series_follow_a_corrected_row():
    series = Series()
    for ordinal, value in enumerate([10, 11, 40, 41, 4]):
        series.put(ordinal, value)
    assert (series.leaps(2, 0, 5), series.leaps(2, 2, 5), series.leaps(2, 0, 4)) == ([2, 4], [4], [2])
    series.put(4, 42)
    assert series.leaps(2, 0, 5) == [2]
