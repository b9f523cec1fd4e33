"""Money over the horizon. Yearly costs fall due at the end of each year; purchases at its start."""

from math import ceil, expm1, log1p

from essplan.model.economics import Economics


def annuity(economics: Economics, years: float | None = None) -> float:
    """The present value of 1 a year, over the horizon or over `years`."""
    years = economics.years if years is None else years
    rate = economics.discount_rate
    return -expm1(-years * log1p(rate)) / rate if rate else years


def discount(economics: Economics, year: float) -> float:
    """The present value of 1 in `year`."""
    return float((1 + economics.discount_rate) ** -year)


def replacement_years(economics: Economics) -> list[float]:
    """When the battery is bought again."""
    life = economics.battery_life_years
    if life is None:
        return []
    return [life * index for index in range(1, ceil(economics.years / life - 1e-9))]


def purchases(economics: Economics, year: float, life: float | None) -> list[tuple[float, float]]:
    """When each 1 bought in `year` is paid for and replaced, and last the credit for its unused life."""
    lives = 1.0 if life is None else (economics.years - year) / life
    count = ceil(lives - 1e-9)
    return [*((year + index * (life or 0), 1.0) for index in range(count)), (economics.years, lives - count)]


def purchase_factor(economics: Economics, year: float, life: float | None) -> float:
    """The present cost of each 1 bought in `year`, without upkeep. A `life` of None ends with the horizon."""
    return sum(share * discount(economics, when) for when, share in purchases(economics, year, life))


def battery_life(economics: Economics) -> float:
    """In years. By default a battery lasts as long as the horizon, whenever it is bought."""
    return economics.battery_life_years or economics.years


def purchase_factors(economics: Economics, year: int) -> tuple[float, float]:
    """The present cost of each 1 spent in `year` on a site, and on a battery, with upkeep to the end."""
    upkeep = economics.upkeep_per_year * (annuity(economics) - annuity(economics, year))
    return (
        discount(economics, year) + upkeep,
        purchase_factor(economics, year, battery_life(economics)) + upkeep,
    )
