"""The ordinal scan of Jung, Kulldorff and Klassen (2007)."""
