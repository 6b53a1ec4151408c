"""Holds the plain values that all other packages share.

Start at ``reports`` (what sources send), ``timeline`` (the data as known at any instant) and
``findings`` (what detectors return). ``periods`` defines days, periods and instants. In array
shapes, T counts periods and L counts locations.
"""
