"""Measures the methods by backtests, injected outbreaks and simulated feeds.

Start at ``backtest.Backtest``.
"""
