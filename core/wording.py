"""Quantities as people read them."""


def _scaled(value: float, base: float, units: tuple[str, ...], digits: int) -> str:
    power = 0
    while abs(value) >= base * (1 - 10.0**-digits / 2) and power < len(units) - 1:
        value, power = value / base, power + 1
    return f"{value:.{digits}g} {units[power]}"


def hertz(frequency: float) -> str:
    return _scaled(frequency, 1000, ("Hz", "kHz", "MHz", "GHz", "THz"), 7)


def size(count: float) -> str:
    return _scaled(count, 1000, ("B", "kB", "MB", "GB", "TB", "PB"), 3)


def duration(seconds: float) -> str:
    for limit, unit, name in ((100, 1, "s"), (6000, 60, "min"), (360_000, 3600, "h")):
        if seconds < limit:
            return f"{seconds / unit:.1f} {name}"
    return f"{seconds / 86400:,.1f} days"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def some(words: list[str], most: int = 4) -> str:
    """The first few of a list."""
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")
