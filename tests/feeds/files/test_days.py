"""Daily rows that are stamped with a time."""

import datetime as dt
import random
from zoneinfo import ZoneInfo

import pytest

from engine.basics.errors import InputError
from tests.support.reading import ReadResult, saved

# Weekdays across the clock changes of America, Europe and Australia.
WEEKDAYS = [day for n in range(50) if (day := dt.date(2023, 3, 6) + dt.timedelta(n)).weekday() < 5]
EXPECTED = [(str(day), "OAK", 100 + number) for number, day in enumerate(WEEKDAYS)]
FORMS = {
    "epoch": lambda moment: int(moment.timestamp()),
    "UTC": lambda moment: moment.astimezone(dt.UTC).isoformat(),
    "UTC without saying so": lambda moment: moment.astimezone(dt.UTC).replace(tzinfo=None).isoformat(),
    "offset": lambda moment: moment.isoformat(),
}


def stamped(folder, zone, hour, form, days=WEEKDAYS):
    """An hour below 0 is on the evening before."""
    moments = [dt.datetime.combine(day, dt.time(), ZoneInfo(zone)) + dt.timedelta(hours=hour) for day in days]
    rows = "".join(f"{FORMS[form](moment)},OAK,{100 + number}\n" for number, moment in enumerate(moments))
    return saved(folder, "time,asset,close\n" + rows)


@pytest.mark.parametrize("form", ["epoch", "UTC", "UTC without saying so"])
@pytest.mark.parametrize(
    ("zone", "hour"),
    [
        ("Asia/Tokyo", 0),
        ("Europe/London", 0),
        ("Asia/Kolkata", 0),
        ("Australia/Sydney", 10),
        ("America/New_York", -7),
    ],
)
def test_stamps_that_fall_a_day_early_in_utc_are_refused_until_the_zone_is_given(tmp_path, zone, hour, form):
    path = stamped(tmp_path, zone, hour, form)
    with pytest.raises(InputError, match=r"line \d+: the times of OAK run from Sunday to Thursday.*--zone"):
        ReadResult(path)
    assert ReadResult(path, zone=zone).prices == EXPECTED


def test_an_opening_on_the_evening_before_is_dated_on_the_next_day_with_a_warning(tmp_path):
    found = ReadResult(stamped(tmp_path, "America/Chicago", -7, "offset"))
    assert found.prices == EXPECTED
    assert ["opening of the next day" in text for text in found.warnings] == [True]


@pytest.mark.parametrize("given", [None, "Asia/Tokyo", "America/Los_Angeles"])
@pytest.mark.parametrize(
    ("zone", "hour", "form"),
    [
        ("UTC", 0, "epoch"),
        ("UTC", 23.9999, "UTC"),
        ("America/New_York", 16, "UTC"),
        ("Asia/Tokyo", 0, "offset"),
    ],
)
def test_stamps_on_their_own_day_stay_there_whatever_the_zone(tmp_path, zone, hour, form, given):
    found = ReadResult(stamped(tmp_path, zone, hour, form), zone=given)
    assert (found.prices, found.warnings) == (EXPECTED, [])


def test_the_last_second_of_a_utc_day_closes_that_day_on_any_clock(tmp_path):
    path = saved(tmp_path, "timeClose,close\n2023-05-16T07:59:59.999+08:00,1\n")
    assert ReadResult(path, asset="OAK").prices == [("2023-05-15", "OAK", 1)]


def test_a_market_that_trades_from_sunday_keeps_its_days(tmp_path):
    days = [day - dt.timedelta(1) for day in WEEKDAYS]
    found = ReadResult(stamped(tmp_path, "Asia/Riyadh", 15, "UTC", days), zone="Asia/Riyadh")
    assert [row.date for row in found.reference.daily] == days


@pytest.mark.parametrize("days", [WEEKDAYS[2:3], [WEEKDAYS[0] + dt.timedelta(n) for n in range(14)]])
def test_late_stamps_whose_weekdays_show_nothing_are_told(tmp_path, days):
    path = stamped(tmp_path, "Asia/Hong_Kong", 0, "UTC", days)
    assert ["--zone Asia/Tokyo" in text for text in ReadResult(path).warnings] == [True]
    found = ReadResult(path, zone="Asia/Hong_Kong")
    assert ([row.date for row in found.reference.daily], found.warnings) == (days, [])


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("timestamp", "%Y-%m-%d %H:%M"),
        ("date,time", "%Y-%m-%d,%I:%M %p"),
        ("<DATE>,<TIME>", "%Y%m%d,%H%M%S"),
        ("date,timestamp", "%Y-%m-%d,%Y-%m-%dT%H:%M:%SZ"),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_latest_bar_of_a_day_is_its_close_in_any_order_of_rows(tmp_path, seed, header, form):
    bars = [dt.datetime(2023, 5, day, hour, tzinfo=dt.UTC) for day in (15, 16) for hour in (9, 12, 15)]
    rows = [f"{bar.strftime(form)},{bar:%d%H},5\n" for bar in bars]
    random.Random(seed).shuffle(rows)
    found = ReadResult(saved(tmp_path, f"{header},close,volume\n{''.join(rows)}"), asset="OAK")
    assert [(row.date.day, row.price, row.volume) for row in found.reference.daily] == [
        (15, 1515, None),
        (16, 1615, None),
    ]
    assert ["The latest is taken as the close" in text for text in found.warnings] == [True]


def test_hourly_series_side_by_side_end_their_days_in_the_given_zone(tmp_path):
    rows = "2023-05-15T14:00Z,1,5\n2023-05-15T23:00Z,2,6\n2023-05-16T00:00Z,3,\n2023-05-16T14:00Z,4,8\n"
    found = ReadResult(saved(tmp_path, "time,OAK,YEW\n" + rows), zone="America/New_York")
    assert [price for _, _, price in found.prices] == [3, 6, 4, 8]


def test_a_time_beside_the_date_need_not_be_readable(tmp_path):
    path = saved(tmp_path, "date,time,close\n2023-05-15,close,1\n")
    assert ReadResult(path, asset="OAK").prices == [("2023-05-15", "OAK", 1)]


def test_an_unfinished_last_day_is_told(tmp_path):
    rows = "".join(f"2023-05-{day} {hour}:00,1{hour}\n" for day in (15, 16, 17) for hour in (10, 16))
    (warning,) = ReadResult(saved(tmp_path, f"time,close\n{rows}2023-05-18 10:00,1\n"), asset="OAK").warnings
    assert "The last day ends early" in warning


def test_monthly_bars_dated_on_their_first_day_are_told(tmp_path):
    rows = "".join(f"2023-0{month}-01,1,1{month}\n" for month in (1, 2, 3))
    (warning,) = ReadResult(saved(tmp_path, "Date,Open,Close\n" + rows), asset="OAK").warnings
    assert "read too early" in warning


@pytest.mark.parametrize("mark", "/.-")
def test_years_of_two_digits_that_may_come_first_are_refused(tmp_path, mark):
    path = saved(tmp_path, "date,OAK\n23/05/15,1\n23/05/16,1\n".replace("/", mark))
    with pytest.raises(InputError, match="year first or last"):
        ReadResult(path)


@pytest.mark.parametrize(
    ("dates", "day_first", "expected"),
    [
        ("15-05-23 16-05-23", True, "2023-05-15 2023-05-16"),
        ("15/05/23 16/05/23", None, "2023-05-15 2023-05-16"),
        ("31/12/21 31/12/22", None, "2021-12-31 2022-12-31"),
    ],
)
def test_years_of_two_digits_come_last_where_the_dates_or_an_option_show_it(
    tmp_path, dates, day_first, expected
):
    path = saved(tmp_path, "date,OAK\n" + "".join(f"{date},1\n" for date in dates.split()))
    assert [day for day, _, _ in ReadResult(path, day_first=day_first).prices] == expected.split()
