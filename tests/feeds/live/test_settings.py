import msgspec
import pytest

from feeds.live import FeedSettings


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"use": ["krakken"]}, 'no venue "krakken". Choose from coinbase'),
        ({"venues": {"coinbase": {"api": "pro"}}}, "Choose from exchange, advanced"),
        ({"venues": {"okx": {"socket_url": "okx.test"}}}, "begins with wss://"),
        ({"venues": {"my venue": {"ccxt": "bitvavo"}}}, "one word"),
        (
            {"proxy": "user:secret@proxy.test"},
            "^proxy must be an address that begins with http:// or https://$",
        ),
        ({"max_backfill": "2d"}, "24h at most"),
    ],
)
def test_a_bad_setting_says_what_to_write(table, message):
    with pytest.raises(msgspec.ValidationError, match=message):
        msgspec.convert(table, FeedSettings)


def test_a_venues_proxy_comes_before_the_general_one_and_that_before_the_environments(monkeypatch):
    monkeypatch.setenv("https_proxy", "http://environment.test")
    monkeypatch.setenv("no_proxy", "direct.test")
    general = msgspec.convert({"proxy": "http://all.test", "venues": {"okx": {"proxy": ""}}}, FeedSettings)
    assert [general.proxy_for(name, "wss://a.test") for name in ("okx", "bybit")] == [None, "http://all.test"]
    assert FeedSettings().proxy_for("okx", "wss://a.test") == "http://environment.test"
    assert FeedSettings().proxy_for("okx", "wss://direct.test") is None


def test_names_that_would_bring_another_markets_trades_are_left_out():
    settings = msgspec.convert({"venues": {"coinbase": {"api": "advanced"}}}, FeedSettings)
    assert [settings.native("coinbase", symbol) for symbol in ("BTC-USDC", "USDT-USDC")] == [
        None,
        "USDT-USDC",
    ]
    assert [settings.native("bitfinex", symbol) for symbol in ("WBT-USD", "WBTC-USD")] == [None, "tWBTUSD"]
