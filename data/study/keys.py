"""Every key that a study can have, read off the schema."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from firmrisk.data.study.schema import Range, Section
from firmrisk.data.study.sections import Sections
from firmrisk.data.tables import TableRef


@dataclass(frozen=True)
class Key:
    """One key. In ``path``, ``NAME`` stands for a name that the study chooses."""

    path: tuple[str, ...]
    field: FieldInfo

    @property
    def parts(self) -> list[Any]:
        """All the types and annotations that make up its own."""
        return [*self.field.metadata, *_parts(self.field.annotation)]

    @property
    def range(self) -> Range | None:
        """The values that it may take, where it is a number or a distribution."""
        return next((part for part in self.parts if isinstance(part, Range)), None)

    @property
    def is_table(self) -> bool:
        """Whether it can name a table."""
        return TableRef in self.parts

    @property
    def words(self) -> list[str]:
        """The words that it takes."""
        listed = [word for part in self.parts if get_origin(part) is Literal for word in get_args(part)]
        return [str(word) for word in (*listed, *(self.range.words if self.range else ()))]


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in () if get_origin(annotation) is Literal else get_args(annotation):
        yield from _parts(argument)


def study_keys(section: type[Section] = Sections, path: tuple[str, ...] = ()) -> Iterator[Key]:
    """The keys of a section and of the sections within it."""
    section.model_rebuild()
    for name, field in section.model_fields.items():
        key = Key((*path, field.alias or name), field)
        inner = [part for part in key.parts if isinstance(part, type) and issubclass(part, Section)]
        if not inner or key.range or key.is_table:
            yield key
        many = any(get_origin(part) in (dict, list, tuple) for part in key.parts)
        for each in inner:
            yield from study_keys(each, key.path + ("NAME",) * many)
