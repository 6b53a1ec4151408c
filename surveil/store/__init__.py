"""The SQL store. Internal."""
