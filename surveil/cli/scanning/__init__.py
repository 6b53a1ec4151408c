"""The parts of ``surveil scan``."""
