"""The settings of the latent cluster models."""

from surveil.config.base import Settings


class LatentSettings(Settings):
    pass
