"""Validation of scenario tables, with pydantic's errors turned into one plain message."""

from collections.abc import Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from .errors import InputError, short_repr, unknown_name_error

# The phrase by which callers recognise that a key takes only integers.
INTEGER_REQUIRED = "must be a whole number"

Positive = Annotated[float, Field(gt=0)]
OpenFraction = Annotated[float, Field(gt=0, lt=1)]


class Settings(BaseModel):
    """A table of a scenario. Fields are its keys; an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            for key, value in table.items():
                if key not in cls.model_fields:
                    raise unknown_name_error("key", key, cls.model_fields)
                annotation = cls.model_fields[key].annotation
                if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
                    raise InputError(f"{key} cannot be true or false")
        return table

    @classmethod
    def parse(cls, table: object, where: str = "") -> Self:
        """Validate `table`. `where` is its dotted path in the scenario, for error messages."""
        try:
            return cls.model_validate(table)
        except ValidationError as error:
            raise InputError(_error_message(error.errors(), table, where)) from None


def _error_message(errors: list[ErrorDetails], table: object, where: str) -> str:
    """Describe the most relevant of pydantic's errors in one sentence."""
    # A union fails once per member: the member that got furthest into the data is the one meant.
    error = max(errors, key=lambda e: (len(_key_path(e, table)), not e["type"].endswith("_type")))
    path = _key_path(error, table)
    steps = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in path)
    place = (where + steps).lstrip(".")
    if error["type"] == "value_error":
        cause = error["ctx"]["error"]
        return f"{place}: {cause}" if place else str(cause)
    if error["type"] == "missing":
        return f"{place} is missing; add it"
    return f"{place or 'the scenario'} {_requirement(error)} (got {short_repr(error['input'])})"


def _requirement(error: ErrorDetails) -> str:
    """Return the requirement that a value broke, as a phrase such as "must be positive"."""
    if error["type"] == "greater_than" and error["ctx"]["gt"] == 0:
        return "must be positive"
    if error["type"] == "int_from_float":
        return INTEGER_REQUIRED
    if error["type"] in ("model_type", "dict_type"):
        return "must be a table"
    if " should " in error["msg"]:
        return "must " + error["msg"].split(" should ", 1)[1].split(", unable")[0]
    return f"is wrong: {error['msg']}"


def _key_path(error: ErrorDetails, table: Any) -> list[str | int]:
    """Return the keys and indices that lead to an error, without the names of union members."""
    path: list[str | int] = []
    for step in error["loc"]:
        in_list = isinstance(table, list | tuple) and isinstance(step, int) and step < len(table)
        if in_list or (isinstance(table, Mapping) and step in table):
            table = table[step]
            path.append(step)
    return [*path, error["loc"][-1]] if error["type"] == "missing" else path
