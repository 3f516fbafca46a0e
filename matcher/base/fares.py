"""What a rider owes."""

import re
from decimal import ROUND_HALF_UP, Decimal

_AMOUNT = r"\d{1,9}(?:\.\d{1,6})?"
_TARIFF = re.compile(rf"(?:({_AMOUNT})(?:\+(?=.)|$))?(?:({_AMOUNT})/km)?")


def read_tariff(text: str) -> tuple[Decimal, Decimal]:
    """The price of a ride and that of each kilometre, from text such as `1+0.2/km`."""
    if not (text.strip() and (found := _TARIFF.fullmatch(text.replace(" ", "")))):
        raise ValueError("must be a price for a ride, for a kilometre or for both, such as 2, 0.2/km or 1+0.2/km")
    return Decimal(found[1] or 0), Decimal(found[2] or 0)


def fare_for(tariff: str, direct_m: int) -> float:
    """To two decimals."""
    base, per_km = read_tariff(tariff)
    return float((base + per_km * direct_m / 1000).quantize(Decimal("0.01"), ROUND_HALF_UP))
