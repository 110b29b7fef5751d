"""One module a venue. `DIALECTS` is by the class that reads it."""

from feeds.simulated.wire import (
    alpaca,
    binance,
    bitfinex,
    bitstamp,
    bybit,
    coinbase,
    cryptocom,
    gemini,
    kraken,
    kucoin,
    okx,
)

DIALECTS = {
    dialect.venue: dialect
    for dialect in (
        coinbase.Coinbase,
        coinbase.CoinbaseAdvanced,
        kraken.Kraken,
        bitstamp.Bitstamp,
        gemini.Gemini,
        gemini.GeminiV2,
        bitfinex.Bitfinex,
        binance.Binance,
        binance.BinanceUS,
        okx.Okx,
        bybit.Bybit,
        cryptocom.CryptoCom,
        kucoin.KuCoin,
        alpaca.Alpaca,
        alpaca.AlpacaSip,
    )
}
