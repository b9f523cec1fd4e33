"""Numbers and lists as a reader wants them."""

import math
from collections.abc import Iterable


def number(value: float) -> str:
    """Whole units from 100 up, three significant digits below that, and nothing finer than 0.001."""
    if not math.isfinite(value):
        return str(value)
    if abs(value) >= 99.95:
        return f"{value:,.0f}"
    return f"{round(value, 3) + 0.0:.3g}"


def money(value: float, currency: str | None = None) -> str:
    return f"{round(value, 0) + 0.0:,.0f} {currency or ''}".rstrip()


def percent(share: float) -> str:
    """Rounding never turns nearly all into all, or a few into none."""
    if 0 < share < 5e-6:
        return "under 0.001%"
    return "over 99.9%" if 0.9995 <= share < 1 else f"{number(100 * share)}%"


def energy(mwh: float) -> str:
    return f"{number(1000 * mwh)} kWh" if 0 < abs(mwh) < 1 else f"{number(mwh)} MWh"


def duration(hours: float) -> str:
    return counted(max(1, round(60 * hours)), "minute") if hours < 0.99 else counted(round(hours, 1), "hour")


def length(km: float) -> str:
    return f"{number(round(1000 * km, 0 if km >= 0.001 else 3))} m" if km < 0.9995 else f"{number(km)} km"


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{number(count)} {noun if count == 1 else plural or f'{noun}s'}"


def some(noun: str, count: int) -> str:
    return f"a{'n' * (noun[0] in 'aeiou')} {noun}" if count == 1 else counted(count, noun)


def listed(items: Iterable[str], most: int = 6) -> str:
    words = list(items)
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def size(power_kva: float, energy_kwh: float) -> str:
    return f"{number(power_kva)} kVA / {number(energy_kwh)} kWh"


def level(value: float, limit: float, *, is_loading: bool) -> str:
    """A loading or a voltage, with enough digits to tell it from its limit."""
    least = 0 if is_loading else 4
    digits = next((n for n in range(least, least + 4) if round(value, n) != round(limit, n)), least)
    return f"{value:,.{digits}f}{'%' if is_loading else ' pu'}"


def limit_pu(limit: float) -> str:
    return f"{round(limit, 4):g} pu"


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({unit})" if unit else text


def short(name: str, most: int = 24) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else f"{name[: most // 2]}…{name[-((most - 1) // 2) :]}"
