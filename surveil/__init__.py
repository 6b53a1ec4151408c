"""Prospective disease surveillance."""
