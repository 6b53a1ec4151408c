"""Reads and writes users' files: tables, SaTScan's files, GeoJSON and Excel.

Start at ``tables.read_reports``.
"""
