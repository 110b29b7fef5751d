"""The `[providers]` table of the settings. API keys are not in it; they come from the environment."""

from typing import Annotated, Literal, get_args

from msgspec import Meta, Struct, field

from feeds.live.settings import Interval, Seconds, check_url

Name = Literal["coingecko", "alpaca", "nyfed", "ecb"]


class Endpoint(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The settings that every provider has."""

    url: str | None = None
    request_interval: Interval | None = None

    def __post_init__(self) -> None:
        check_url("url", self.url, "https", "http")


class CoinSettings(Endpoint, frozen=True, kw_only=True):
    """The table `[providers.coingecko]`."""

    # How many of the largest coins to fetch for an index that selects its own.
    coins: Annotated[int, Meta(ge=1, le=250)] = 40
    # Maps an asset to its CoinGecko id, or to "" to leave it out.
    ids: dict[str, str] = field(default_factory=dict)


class FundSettings(Endpoint, frozen=True, kw_only=True):
    """The table `[providers.alpaca]`."""

    # Tickers or patterns to fetch even if the index's pricing does not name Alpaca.
    assets: tuple[str, ...] = ()


class ProviderSettings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    use: tuple[Name, ...] = get_args(Name)
    proxy: str | None = None  # The default is the environment's proxy. "" means no proxy.
    retry: Seconds = 10  # The first pause after a failure, in seconds. It doubles up to 128 times this.
    coingecko: CoinSettings = CoinSettings()
    alpaca: FundSettings = FundSettings()
    nyfed: Endpoint = Endpoint()
    ecb: Endpoint = Endpoint()

    def __post_init__(self) -> None:
        check_url("proxy", self.proxy or None, "http", "https")
