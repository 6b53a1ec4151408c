"""Simulation and real-data studies. Each module is a command."""
