"""One block of settings for many streams."""

from typing import Self

from pydantic import TypeAdapter, ValidationError, model_validator

from surveil.config.base import File, Name, Texts
from surveil.config.streams import StreamSettings
from surveil.domain.errors import quoted

_SLOT = "{name}"
_NAME = TypeAdapter(Name)


class StreamTemplate(StreamSettings):
    """It takes all the keys of a stream."""

    name: Name = _SLOT
    """The pattern of its streams' names, as in `lab-{name}`."""
    names: Texts = ()
    """It makes a stream for each of these."""
    names_file: File | None = None
    """Further names, one a line, in UTF-8."""

    @model_validator(mode="after")
    def _makes_streams(self) -> Self:
        """Refuses a template that would make no stream, or several with one name."""
        if _SLOT not in self.name:
            raise ValueError(f"name must hold {_SLOT}, as in lab-{_SLOT}, or be left out.")
        if not self.streams():
            raise ValueError("it makes no stream. Give `names`, or a `names_file` with some.")
        return self

    def streams(self) -> list[StreamSettings]:
        keys = StreamSettings.model_fields.keys()
        values = {key: getattr(self, key) for key in keys}
        model = StreamSettings.model_construct(self.model_fields_set & keys, **values)
        names = (self.name.replace(_SLOT, name) for name in (*self.names, *self._listed()))
        return [model.model_copy(update={"name": _checked(name)}) for name in names]

    def _listed(self) -> list[str]:
        """Returns the names that the template lists, itself or in its file."""
        try:
            text = self.names_file.read_text(encoding="utf-8-sig") if self.names_file else ""
        except OSError as error:
            raise ValueError(f"names_file: {self.names_file}: {error.strerror}.") from None
        except UnicodeDecodeError:
            raise ValueError(f"names_file: save {self.names_file} as UTF-8.") from None
        return [line.strip() for line in text.splitlines() if line.strip()]


def _checked(name: str) -> str:
    """Returns a valid stream name, and refuses any other."""
    try:
        return _NAME.validate_python(name)
    except ValidationError:
        raise ValueError(f"{quoted(name)} is no name: use 1 to 200 printable characters.") from None
