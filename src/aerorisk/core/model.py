"""The interface of a model, and the means by which a scenario's `[model]` table becomes one."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np

from ..reading.errors import CodeRefusedError, InputError, located
from ..reading.files import ABSENT, DEFAULT_LIMIT, decode, digest, read_bytes
from ..reading.remarks import remarks_about
from ..reading.settings import Settings
from .generators import visible_state
from .glossary import Quantity
from .inputs import Inputs, Variable
from .numerics import Array
from .results import Estimate, Notice
from .vectors import common_shape, with_shape

T = TypeVar("T")
Policy = Literal["stop", "event", "no-event"]
"""What a failed call does: it stops the run, or it counts as inside or outside the event."""


class Outputs(dict[str, Array]):
    """A model's outputs for a batch, as arrays by name, with the reasons for failed rows.

    An output has the shape `(n,)`, or `(n, components)` if it is a vector. A failed row holds NaN.
    A model may return a plain mapping if it has no reasons to give.
    """

    def __init__(
        self, values: Mapping[str, Array], failures: Mapping[int, str] | None = None
    ) -> None:
        super().__init__(values)
        self.failures = dict(failures or {})
        """The reason why each failed row failed, by the row's index in the batch."""
        self.files: dict[str, str] = {}
        """The SHA-256 hash of each file that the calls turned out to read, by the file's name."""

    def _select(self, rows: Array) -> "Outputs":
        """Return the outputs and the failures of the rows at these indices."""
        failures = {new: self.failures.get(old) for new, old in enumerate(rows.tolist())}
        return Outputs(
            {name: values[rows] for name, values in self.items()},
            {row: reason for row, reason in failures.items() if reason is not None},
        )

    def fill(self, rows: Array, part: "Outputs", count: int) -> None:
        """Store `part` as the outputs at the indices `rows` of a batch of `count` rows.

        Rows that have not been filled hold NaN. The failures and files of `part` are added too.
        """
        for name, values in part.items():
            if name not in self:
                self[name] = np.full((count, *np.shape(values)[1:]), np.nan)
            if np.shape(values)[1:] == self[name].shape[1:]:
                self[name][rows] = values
            else:
                shape = common_shape(name, [self[name], np.atleast_1d(values)])
                self[name] = with_shape(self[name], shape)
                self[name][rows] = with_shape(np.atleast_1d(values), shape)
        self.files |= part.files
        self.failures |= {int(rows[row]): reason for row, reason in part.failures.items()}


class Model(ABC):
    """A function from uncertain inputs to named outputs, which is evaluated in batches.

    A subclass sets `inputs` and defines `__call__`. All other members are optional. The outputs of
    a row must not depend on the rest of the batch, and the model must be picklable, because rows
    may be regrouped and sent to other processes. For the same reason, random numbers must come from
    the inputs, and not from a generator that the model keeps.
    """

    inputs: Inputs
    """The uncertain inputs and the constants. The uncertain inputs are the columns of `x`."""
    outputs: Sequence[str] = ()
    """The names of the outputs. It is empty if they are not known until the model is called."""
    output_sizes: Mapping[str, int] = {}
    """The number of components of each vector output, if that is known before any call.

    It lets a run that would not fit in memory be refused before it starts.
    """
    quantities: Mapping[str, Quantity] = {}
    """The label and unit to show for each input and output, by name."""
    questions: Sequence[Mapping[str, Any]] = ()
    """The questions to ask if the scenario has none, each with the keys of a `[[question]]`."""
    required_questions: Sequence[Mapping[str, Any]] = ()
    """Questions for the limits that the user wrote in the model's own keys.

    Each has a `name` and a `limit`. They are always asked, in addition to the scenario's questions.
    """
    assumptions: Sequence[str] = ()
    """The assumptions that the model makes, as sentences that the report lists for the reviewer."""
    notices: Sequence[Notice] = ()
    """Warnings that are attached to every answer."""
    details: Mapping[str, Any] = {}
    """Entries for the `details` of every answer. The sentences under "notes" are shown to users."""
    supports: Mapping[str, Mapping[str, Any]] = {}
    """For each output that is zero outside a rare event, the condition that defines that event.

    An example is `{"loss": {"output": "distance", "below": 0}}`.
    """
    methods: Sequence[str] = ()
    """The names of the only methods that are valid for this model, or empty if all are.

    `auto` takes the first that has no obstacle, and any other method is refused.
    """
    used_inputs: Collection[str] | None = None
    """The names of the inputs that the outputs can depend on, or None if that is not known.

    The user is warned about any other input.
    """
    outcomes: float = 1.0
    """The number of outcomes per sample, such as the pieces of debris times their probability.

    Probabilities are multiplied by it. The result is the expected number of outcomes in the event,
    which is an upper bound on the probability that at least one is.
    """
    failure_probability: float | None = None
    """The probability of the failure that causes all the outcomes, if there is such a failure.

    It is included in `outcomes`. A zone may be asked for given that failure.
    """
    additive_outputs: Collection[str] | None = None
    """The outputs that add up over the outcomes, whose means are also multiplied by `outcomes`.

    None means that this is not known. A mean is then given for one outcome, with a warning.
    """
    runs_code: bool = False
    """Whether a call runs the user's code. Only such calls are recorded in the journal."""
    parallel: bool = True
    """Whether calls are slow enough to be worth sending to worker processes."""
    batch_size: int | None = None
    """The largest number of rows that `__call__` may receive at once, or None for no limit."""

    _is_table: bool = False
    """Whether the model is a table of finished runs, which cannot be called anywhere else."""
    _is_thread_safe: bool = False
    """Whether several threads of one process may call the model at the same time."""

    @abstractmethod
    def __call__(self, x: Array) -> Mapping[str, Array]:
        """Return the outputs, as arrays by name, at `(n, dimension)` inputs `x`.

        The inputs are in the user's units. An output has the shape `(n,)`, or `(n, components)`
        with the same number of components in every call. A row that fails must hold NaN. Return
        `Outputs` to give the reason for each failure.
        """

    def _random_state(self) -> bytes:
        """Return the state of any random number generators that the model is seen to keep."""
        return visible_state(self)

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> Sequence[Notice]:
        """Return warnings for one answer, where an assumption of the model could change it.

        `question` maps the question's keys to their values, with the chosen method under "method".
        A warning with `unreliable=True` prevents a pass or a fail. By default there are none.
        """
        return ()


@dataclass
class Context:
    """The services and scenario settings that `ModelSpec.build` can use.

    Every file that is read through the context is hashed, so that the result records it.
    """

    folder: Path
    """The folder to which the scenario's file names are relative."""
    inputs: Inputs
    """The inputs in the scenario's `[inputs]` table."""
    variable: Callable[[object, str], Variable | float | list[float]]
    """`variable(entry, where)` parses a distribution's table, a number or a list as an input.

    `where` is the dotted key of the entry, for error messages.
    """
    build: Callable[[Mapping[str, Any], "Context"], Model]
    """`build(table, context)` builds another model from its table, for a model that wraps one."""
    invalid: Policy = "stop"
    """The scenario's policy for failed calls: "stop", "event" or "no-event"."""
    allow_code: bool = True
    """Whether the user's code may be run. `require_code` enforces it."""
    correlations: Sequence[tuple[str, str, float]] = ()
    """The scenario's correlations, each as the labels of two inputs and a coefficient."""
    files: dict[str, str] = field(default_factory=dict)
    """The SHA-256 hash of each file that has been read or watched, by the file's name."""
    awaited: set[str] = field(default_factory=set)
    """The names of files that do not exist yet, but that would be part of the model if they did."""
    nominal: Model | None = None
    """The model at the central parameter values, if the scenario has ranges or fitted inputs.

    Such a scenario builds a model for each set of parameter values. The outputs must mean the same
    in all of them, so any origin from which outputs are measured must be taken from this model.
    It is None for other scenarios, and while the central model itself is being built.
    """

    def read(self, name: str, parse: Callable[[str], T], limit: int = DEFAULT_LIMIT) -> T:
        """Read and decode a text file as `read_bytes` does, and return `parse(text)`.

        Input errors and warnings that arise during parsing are prefixed with the file's name.
        """
        data = self.read_bytes(name, limit)
        with located(name), remarks_about(name):
            return parse(decode(data, name))

    def read_bytes(self, name: str, limit: int = DEFAULT_LIMIT) -> bytes:
        """Return the content of a file whose path is relative to `folder`, and record its hash.

        Raises `InputError` if the file cannot be read or is larger than `limit` bytes.
        """
        with located(name):
            data = read_bytes(self.folder / name, limit)
        self.files[name] = hashlib.sha256(data).hexdigest()
        return data

    def watch(self, name: str, path: Path | None = None) -> None:
        """Record the hash of a file of any size that the model needs but does not read here.

        The hash is recorded under `name`. The file is at `path`, or by default at `folder / name`.
        Raises `InputError` if it cannot be read.
        """
        if self.nominal is not None and os.path.isfile(path or self.folder / name):  # noqa: PTH113
            # The nominal model's hashes stand for the run, and a large file is slow to hash.
            return
        file_hash = digest(path or self.folder / name)
        if file_hash == ABSENT:
            raise InputError(f"{name}: cannot be read as a file; check the path")
        self.files[name] = file_hash

    def require_code(self, kind: str) -> None:
        """Raise an error that names this `kind` of model if the user has forbidden running code.

        A model must call this before it imports or starts anything of the user's.
        """
        if not self.allow_code:
            raise CodeRefusedError(
                f"a {kind} model runs code, which --no-code forbids; "
                "read that code, then run without --no-code if you trust it"
            )

    def own_inputs(
        self, kind: str, entries: Mapping[str, Variable | float | list[float]]
    ) -> Inputs:
        """Return the inputs of a model that defines its own, with the scenario's correlations.

        `entries` maps each name to a variable or a constant, as `variable` returns them. Raises an
        `InputError` that names this `kind` of model if the scenario also has an `[inputs]` table.
        """
        if self.inputs.sizes:
            raise InputError(f"a {kind} model brings its own inputs; remove the [inputs] table")
        return Inputs(entries, self.correlations)


class TableModel(Model):
    """A model that can only look up finished runs. Its one input is a run's line in their table."""

    _is_table = True
    lines: Array
    accepts_missing: bool = False
    """Whether the user has stated that missing and crashed runs have no bearing on a verdict."""


class ModelSpec(Settings):
    """The keys of the `[model]` table for one kind of model.

    A subclass declares each key as a field and defines `build`. The first line of its docstring
    describes the kind to users.
    """

    template: ClassVar[Path | None] = None
    """The path of a commented scenario that runs as written, which `risk new` prints."""

    @abstractmethod
    def build(self, context: Context) -> Model:
        """Return the model that these keys describe, or raise `InputError` if they are invalid."""
