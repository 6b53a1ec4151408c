"""Lays out the script-free SVG charts of the web pages, the backtest report and ``scan --plot``.

Start reading at ``axes``, which has the scales and the round ticks for numbers and dates.

The package draws whatever numbers it is given. Callers apply the small-count rule first.
"""
