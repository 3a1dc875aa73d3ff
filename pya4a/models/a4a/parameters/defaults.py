"""FLa4a's default formulas."""

import math

RECRUITMENT = "~factor(year)"
CONSTANT = "~1"


def fishing_mortality(ages: int, years: int) -> str:
    by_age, by_year = min(math.ceil(0.7 * ages), 6), years // 2
    if by_age < 3:
        return f"~age + s(year, k={by_year})"
    return f'~te(age, year, k=c({by_age}, {by_year}), bs="tp") + s(age, k={by_age})'


def catchability(ages: int) -> str:
    return _by_age(ages, k=min(math.ceil(0.6 * ages), 6))


def gently_by_age(ages: int) -> str:
    """Return the default for the first year's numbers, and for the sd of the catch."""
    return _by_age(ages, k=3)


def _by_age(ages: int, k: int) -> str:
    if ages == 1:
        return CONSTANT
    if ages <= 3:
        return "~factor(age)"
    return f"~s(age, k={k})"
