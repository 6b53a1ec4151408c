"""SaTScan's input files and parameter files."""
