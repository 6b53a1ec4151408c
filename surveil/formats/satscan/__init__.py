"""Reads SaTScan's input files and parameter files.

``parameters`` parses a .prm file, ``plan`` interprets its settings, and ``study`` loads the data
that it names. ``tables`` reads single SaTScan files without a parameter file.
"""
