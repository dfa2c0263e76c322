"""What a model is, and how a scenario's `[model]` table becomes one."""

import hashlib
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
from .glossary import Quantity
from .inputs import Inputs, Variable
from .numerics import Array
from .results import Estimate, Notice

T = TypeVar("T")
Policy = Literal["stop", "event", "no-event"]


class Outputs(dict[str, Array]):
    """Named `(n,)` outputs, with the reason for each row that failed and so holds NaN."""

    def __init__(
        self, values: Mapping[str, Array], failures: Mapping[int, str] | None = None
    ) -> None:
        super().__init__(values)
        self.failures = dict(failures or {})
        self.files: dict[str, str] = {}
        """The SHA-256 of the files that the calls turned out to read."""

    def fill(self, rows: Array, part: "Outputs", count: int) -> None:
        """Take `part` as the outputs at the indices `rows` of a batch of `count`."""
        for name, values in part.items():
            if name not in self:
                self[name] = np.full(count, np.nan)
            self[name][rows] = values
        self.files |= part.files
        self.failures |= {int(rows[row]): reason for row, reason in part.failures.items()}


class Model(ABC):
    """A batch function of its inputs. A row's outputs must not depend on the rest of the batch."""

    inputs: Inputs
    outputs: Sequence[str] = ()
    """The outputs' names; empty when only a call can tell."""
    quantities: Mapping[str, Quantity] = {}
    """Labels and units, by the names of inputs and outputs."""
    questions: Sequence[Mapping[str, Any]] = ()
    """What to ask when the scenario asks nothing."""
    required_questions: Sequence[Mapping[str, Any]] = ()
    """Those whose limits the user wrote in the model's own keys. They are always asked."""
    assumptions: Sequence[str] = ()
    """Sentences for the reviewer."""
    notices: Sequence[Notice] = ()
    """Warnings that go with every answer."""
    details: Mapping[str, Any] = {}
    """Facts that go with every answer. The sentences under "notes" are shown to the user."""
    supports: Mapping[str, Mapping[str, Any]] = {}
    """For an output that is zero outside a rare event, that event's condition."""
    methods: Sequence[str] = ()
    """The only methods that can be right for this model, if not all can."""
    used_inputs: Collection[str] | None = None
    """The inputs that the outputs can depend on, if that is known. The others get a warning."""
    outcomes: float = 1.0
    """How many outcomes a sample stands for, such as pieces of debris times their probability.

    A probability is then the expected number of outcomes in the event, which bounds that of any.
    """
    additive_outputs: Collection[str] | None = None
    """The outputs that add up over the outcomes, so that their mean is multiplied as well."""
    runs_code: bool = False
    """Whether calls run the user's code. Only such calls are journaled."""
    parallel: bool = True
    """Whether calls are slow enough to be worth sending to workers."""
    batch_size: int | None = None
    """The most rows that one call may get."""

    @abstractmethod
    def __call__(self, x: Array) -> Mapping[str, Array]:
        """Named `(n,)` outputs at `(n, dimension)` inputs in the user's units; NaN if one fails."""

    def doubts(self, question: Mapping[str, Any], estimate: Estimate) -> Sequence[Notice]:
        """Warnings for one answer, where an assumption of the model could change it."""
        return ()


@dataclass
class Context:
    """What a model may use while it is built. Every file read through it is hashed."""

    folder: Path
    inputs: Inputs
    variable: Callable[[object, str], Variable | float | list[float]]
    """Turns a number or a distribution table, which stands at a given key, into an input."""
    build: Callable[[Mapping[str, Any], "Context"], Model]
    """Builds another model from its table, for a model that wraps one."""
    invalid: Policy = "stop"
    allow_code: bool = True
    correlations: Sequence[tuple[str, str, float]] = ()
    files: dict[str, str] = field(default_factory=dict)
    awaited: set[str] = field(default_factory=set)
    """Names that are no files yet, but would be part of the model if they were."""
    nominal: Model | None = None
    """For a case of a scenario with ranges or fits, the model at their middle.

    Outputs must mean the same in every case, so take from it any origin that they are counted from.
    """

    def read(self, name: str, parse: Callable[[str], T], limit: int = DEFAULT_LIMIT) -> T:
        """Parse a text file whose path is relative to the scenario."""
        data = self.read_bytes(name, limit)
        with located(name), remarks_about(name):
            return parse(decode(data, name))

    def read_bytes(self, name: str, limit: int = DEFAULT_LIMIT) -> bytes:
        with located(name):
            data = read_bytes(self.folder / name, limit)
        self.files[name] = hashlib.sha256(data).hexdigest()
        return data

    def watch(self, name: str, path: Path | None = None) -> None:
        """Hash a file of any size that the model depends on but that is not read here."""
        if (found := digest(path or self.folder / name)) == ABSENT:
            raise InputError(f"{name}: cannot be read as a file; check the path")
        self.files[name] = found

    def require_code(self, kind: str) -> None:
        """To be called before anything of the user's is imported or started."""
        if not self.allow_code:
            raise CodeRefusedError(
                f"a {kind} model runs code, which --no-code forbids; "
                "read that code, then run without --no-code if you trust it"
            )

    def own_inputs(
        self, kind: str, entries: Mapping[str, Variable | float | list[float]]
    ) -> Inputs:
        """The inputs of a model that brings its own, with the scenario's correlations."""
        if self.inputs.sizes:
            raise InputError(f"a {kind} model brings its own inputs; remove the [inputs] table")
        return Inputs(entries, self.correlations)


class ModelSpec(Settings):
    """The keys of one kind of model. The first line of the docstring describes it to users."""

    template: ClassVar[Path | None] = None
    """A commented scenario that runs as written, for `risk new`."""

    @abstractmethod
    def build(self, context: Context) -> Model:
        """The model that these keys describe."""
