"""Analyses a file or a SaTScan setup once, and drafts a configuration from a file.

Start at ``scan_table``.
"""
