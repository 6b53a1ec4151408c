"""The settings of the scans of what the cases are like."""

from surveil.config.base import Settings


class CaseScanSettings(Settings):
    pass
