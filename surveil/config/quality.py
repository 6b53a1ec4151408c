"""The settings of the data-quality checks and of the correction for reporting delay."""

from surveil.config.base import Settings


class QualitySettings(Settings):
    pass
