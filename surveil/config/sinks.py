"""The settings of the places that events go to."""

from typing import Literal

from surveil.config.base import File, Settings


class JsonLinesSettings(Settings):
    type: Literal["jsonl"]
    path: File


class DeliverySettings(Settings):
    sinks: tuple[JsonLinesSettings, ...] = ()
