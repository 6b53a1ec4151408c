"""Numbers in sentences."""


def plural(number: float, noun: str) -> str:
    """The nearest whole number with its noun: "1 case", "1,200 cases"."""
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def percent(probability: float) -> str:
    """Never 0% or 100%, which no model can claim."""
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "under 1%" if probability < 0.01 else "over 99%"
