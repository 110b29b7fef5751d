"""Currency codes and signs, as they appear in cells and column titles."""

# "$" and "¥" are kept as signs, since several currencies share each.
SIGNS = {"$": "$", "¥": "¥", "€": "EUR", "£": "GBP", "US$": "USD", "Fr.": "CHF"}
USUAL_MEANING = {"$": "USD", "¥": "JPY"}
_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN BRL ARS CLP COP USDT USDC BUSD TUSD FDUSD DAI"
_SHARING = {"$": set(_DOLLARS.split()), "¥": {"JPY", "CNY", "CNH"}}
_OTHERS = "EUR GBP GBX CHF SEK NOK DKK PLN CZK HUF TRY ZAR INR KRW ILS AED SAR THB IDR MYR PHP RUB"
MONEY = {*_SHARING, *_SHARING["$"], *_SHARING["¥"], *_OTHERS.split()}


def currency_code(text: str) -> str:
    return "GBX" if text == "GBp" else text.upper()  # GBp is pence, and must not become GBP.


def can_be_same(one: str, other: str) -> bool:
    """Says whether two codes or signs can mean the same currency."""
    return one == other or one in _SHARING.get(other, ()) or other in _SHARING.get(one, ())
