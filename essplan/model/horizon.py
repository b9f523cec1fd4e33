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


def site_factor(economics: Economics) -> float:
    """The present cost of each 1 spent on a site, which is bought once and kept up."""
    return 1 + economics.upkeep_per_year * annuity(economics)


def battery_factor(economics: Economics) -> float:
    """The same for a battery, which is also replaced, and sold at the end for its unused share of life."""
    life = economics.battery_life_years or economics.years
    replacements = replacement_years(economics)
    unused = len(replacements) + 1 - economics.years / life
    bought_again = sum(discount(economics, year) for year in replacements)
    return site_factor(economics) + bought_again - unused * discount(economics, economics.years)
