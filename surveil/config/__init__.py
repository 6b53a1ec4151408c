"""Settings and their loader. Internal."""
