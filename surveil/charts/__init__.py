"""Lays out the script-free SVG charts of the web pages, the backtest report and ``scan --plot``.

Start reading at ``time_chart.TimeChart``. It builds on ``plot``, which draws axes and lines in a
frame, and on ``axes``, which has the scales and the round ticks. ``svg`` writes the elements.
For maps, start at ``maps.Projection``.

The package draws whatever numbers it is given. Callers apply the small-count rule first.
"""
