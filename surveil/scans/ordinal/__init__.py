"""Implements the ordinal scan of Jung, Kulldorff and Klassen (2007). Start at ``scanning``."""
