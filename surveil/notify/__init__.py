"""Sends events to the sinks through the store's outbox.

Start at ``dispatcher.Dispatcher``.
"""
