"""Formats numbers for use in sentences."""


def plural(number: float, noun: str) -> str:
    """Rounds a number and adds its noun: "1 case", "1,200 cases"."""
    ending = "" if round(number) == 1 else "s"
    return f"{number:,.0f} {noun}{ending}"


def percent(probability: float) -> str:
    """Formats a probability as a percentage, but never as 0% or 100%, which no model can claim."""
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "under 1%" if probability < 0.01 else "over 99%"
