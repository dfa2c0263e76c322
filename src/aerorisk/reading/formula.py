"""Arithmetic expressions on named arrays.

An expression is parsed into a list of numpy calls, so it cannot run arbitrary code.
"""

import ast
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
from scipy import special

from . import Array
from .errors import InputError, join_names, short_repr, unknown_name_error
from .interpolation import interp

# The limits on an expression: its characters, and the depth of its brackets.
MAX_LENGTH = 100_000
MAX_NESTING = 100
# The limit on the length of a list. Without it, each formula could double the previous one.
MAX_COMPONENTS = 1_000_000

_DEPTH_CHANGE = {"(": 1, "[": 1, ")": -1, "]": -1}

Function = Callable[..., Array]


def _indicator(test: Function, *values: Array) -> Array:
    """Return the result of a logical test as 1 or 0.

    NaN stays NaN, so that a failed value cannot be mistaken for a false one.
    """
    failed = reduce(np.logical_or, map(np.isnan, values))
    outcome = reduce(test, values) if len(values) > 1 else test(*values)
    return np.where(failed, np.nan, outcome)


def _chained_comparison(tests: list[Function], *values: Array) -> Array:
    """Evaluate a comparison such as `a < b <= c`."""
    pairs = zip(tests, values, values[1:], strict=False)
    return reduce(np.multiply, (_indicator(test, left, right) for test, left, right in pairs))


def _fold(function: Function, *values: Array) -> Array:
    return reduce(function, values)


def _where(condition: Array, chosen: Array, otherwise: Array) -> Array:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, chosen, otherwise))


def _cumsum(vector: Array) -> Array:
    return np.cumsum(vector, axis=1)


def _smallest(vector: Array) -> Array:
    return np.min(vector, axis=1, keepdims=True)


def _largest(vector: Array) -> Array:
    return np.max(vector, axis=1, keepdims=True)


def _sum(vector: Array) -> Array:
    # numpy's own sum changes its order, and so its rounding, with the shape of the batch.
    return np.cumsum(vector, axis=1)[:, -1:]


def _dot(first: Array, second: Array) -> Array:
    return _sum(first * second)


def _norm(vector: Array) -> Array:
    return np.sqrt(_dot(vector, vector))


def _stack(*values: Array) -> Array:
    """Join numbers and vectors into one vector, as the list `[a, b]` does."""
    rows = max(map(len, values))
    return np.hstack([np.broadcast_to(value, (rows, value.shape[1])) for value in values])


def _select_columns(columns: slice, vector: Array) -> Array:
    return vector[:, columns]


_OPERATORS: dict[type, Function] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: partial(_indicator, np.logical_and),
    ast.BitAnd: partial(_indicator, np.logical_and),
    ast.Or: partial(_indicator, np.logical_or),
    ast.BitOr: partial(_indicator, np.logical_or),
    ast.Not: partial(_indicator, np.logical_not),
}
_UNARY_FUNCTIONS = (
    "sqrt", "exp", "log", "log10", "log2", "abs", "sign", "floor", "ceil", "radians", "degrees",
    "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh",
)  # fmt: skip
# Each function with its number of arguments; None stands for two or more.
_FUNCTIONS: dict[str, tuple[Function, int | None]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY_FUNCTIONS},
    "ln": (np.log, 1),
    "erf": (special.erf, 1),
    "erfc": (special.erfc, 1),
    "hypot": (partial(_fold, np.hypot), None),
    "atan2": (np.arctan2, 2),
    "where": (_where, 3),
    "interp": (interp, 3),
    "min": (partial(_fold, np.minimum), None),
    "max": (partial(_fold, np.maximum), None),
    "sum": (_sum, 1),
    "cumsum": (_cumsum, 1),
    "norm": (_norm, 1),
    "dot": (_dot, 2),
}
# With a single argument, these functions reduce a vector to one of its components.
_REDUCTIONS: dict[str, Function] = {"min": _smallest, "max": _largest}


@dataclass(frozen=True)
class _Call:
    """A step that replaces the top `arguments` values of the stack with `function` of them."""

    function: Function
    arguments: int


class Formula:
    """An expression of the inputs in `sizes`, which gives each one's length (None if scalar).

    The result must be a single number for each sample, unless `allow_vector` is set.
    """

    def __init__(
        self, text: str, sizes: Mapping[str, int | None], allow_vector: bool = False
    ) -> None:
        self.text = text
        # Python's parser normalises names to NFKC, which turns the micro sign into the Greek mu.
        input_names = {unicodedata.normalize("NFKC", name): name for name in sizes}
        self._steps: list[str | Array | _Call] = []
        # One trial sample goes through each step as it is added, which finds mismatched sizes.
        trial: list[Array] = []
        for node, arguments in _postorder(_parse(text)):
            if isinstance(node, ast.Name):
                node.id = input_names.get(node.id, node.id)
            step = _make_step(node, arguments, sizes, trial)
            if isinstance(step, _Call):
                step = self._check_and_fold(node, step, trial)
            elif isinstance(step, str):
                trial.append(np.ones((1, sizes[step] or 1)))
            else:
                trial.append(step)
            self._steps.append(step)
        self.size: int | None = trial[0].shape[1] if trial[0].shape[1] > 1 else None
        """The number of components of the result, or None if it is a single number."""
        if self.size and not allow_vector:
            raise InputError(
                "the result is a vector, and a single number is needed here; reduce it with sum, "
                "min, max, norm, dot or an index"
            )

    @property
    def names(self) -> set[str]:
        """The names of the inputs that the expression uses."""
        return {step for step in self._steps if isinstance(step, str)}

    def __call__(self, values: Mapping[str, Array], count: int) -> Array:
        """Evaluate the expression on `count` samples, giving `(count,)` or `(count, size)`."""
        stack: list[Array] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, _Call):
                    stack[-step.arguments :] = [step.function(*stack[-step.arguments :])]
                elif isinstance(step, str):
                    stack.append(values[step].reshape(count, -1))
                else:
                    stack.append(step)
        if self.size:
            return np.broadcast_to(stack[0], (count, self.size)).copy()
        return np.broadcast_to(stack[0][:, 0], count).copy()

    def _check_and_fold(self, node: ast.expr, call: _Call, trial: list[Array]) -> _Call | Array:
        """Apply `call` to the trial sample, which checks the sizes of its arguments.

        Return the call itself, or its value if all its arguments are constants.
        """
        arguments = trial[-call.arguments :]
        _check_lengths(node, call.function, [argument.shape[1] for argument in arguments])
        constant = all(isinstance(step, np.ndarray) for step in self._steps[-call.arguments :])
        if call.function is interp and not constant:
            # The knots need not increase at the trial sample, so only the shape is passed on.
            value = arguments[0]
        else:
            with np.errstate(all="ignore"):
                value = call.function(*arguments)
        trial[-call.arguments :] = [value]
        if not constant:
            return call
        if call.function is np.power and np.isinf(value).any():
            raise InputError(f"{_quote(node)} is too large for a floating-point number")
        del self._steps[-call.arguments :]
        return value


def _check_lengths(node: ast.expr, function: Function, lengths: list[int]) -> None:
    """Refuse arguments whose vector lengths do not fit together."""
    if function is _stack:
        if sum(lengths) > MAX_COMPONENTS:
            raise InputError(f"{_quote(node)} has more than {MAX_COMPONENTS:,} components")
        return
    if function is interp:
        if not lengths[1] == lengths[2] > 1:
            raise InputError(f"{_quote(node)} needs two lists of the same length, at least 2")
        return
    # A single number combines with a vector of any length, except in a dot product.
    distinct = set(lengths) if function is _dot else set(lengths) - {1}
    if len(distinct) > 1:
        raise InputError(
            f"{_quote(node)} combines vectors of different lengths, {sorted(set(lengths))}"
        )


def _parse(text: str) -> ast.expr:
    """Return the syntax tree of an expression that is within the size limits."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters")
    if "#" in text:
        raise InputError("an expression cannot hold a comment; put it outside the quotes")
    depth = np.cumsum([_DEPTH_CHANGE.get(character, 0) for character in text])
    if depth.max(initial=0) > MAX_NESTING:
        raise InputError(f"the expression is nested deeper than the limit of {MAX_NESTING}")
    line = " ".join(text.split())
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return ast.parse(line, mode="eval").body
    except SyntaxError as error:
        near = line[max((error.offset or len(line)) - 15, 0) :]
        raise InputError(f"not a formula: {error.msg} near {short_repr(near, 40)}") from None
    except (RecursionError, MemoryError, ValueError):
        raise InputError(
            "the expression chains more operations than the parser's limit (about 2,000); "
            "use a vector with sum or dot"
        ) from None


def _postorder(root: ast.expr) -> Iterator[tuple[ast.expr, int]]:
    """Return each node after its operands, together with the number of its operands.

    Recursion is avoided because a long sum is a deep tree.
    """
    pending = [root]
    order = []
    while pending:
        node = pending.pop()
        operands = _operands(node)
        order.append((node, len(operands)))
        pending += operands
    return reversed(order)


def _operands(node: ast.expr) -> list[ast.expr]:
    """Return the operands of a node, and refuse any syntax that is not allowed."""
    match node:
        case ast.Constant(value=int() | float()) | ast.Name():
            return []
        case ast.BinOp(op=ast.BitXor()):
            raise InputError("write a power as x**2, not x^2")
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return [node.left, node.right]
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            return [node.operand]
        case ast.Compare() if all(type(test) in _OPERATORS for test in node.ops):
            return [node.left, *node.comparators]
        case ast.BoolOp():
            return node.values
        case ast.List(elts=[_, *_]):
            return node.elts
        case ast.Subscript():
            return [node.value]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            _check_call(name, len(node.args))
            return node.args
    raise InputError(
        f"{_quote(node)} is not allowed; use numbers, inputs, arithmetic, comparisons and the "
        f"functions {', '.join(_FUNCTIONS)}, or a model of kind 'python'"
    )


def _check_call(name: str, given: int) -> None:
    if name not in _FUNCTIONS:
        # No similar name is suggested, since it would be a different function.
        raise InputError(
            f"unknown function {short_repr(name)} (known: {join_names(_FUNCTIONS, 99)})"
        )
    if name in _REDUCTIONS and given == 1:
        return
    wanted = _FUNCTIONS[name][1]
    count_fits = given >= 2 if wanted is None else given == wanted
    if not count_fits:
        raise InputError(f"{name} takes {wanted or 'two or more'} argument(s), not {given}")


def _make_step(
    node: ast.expr, arguments: int, sizes: Mapping[str, int | None], trial: list[Array]
) -> str | Array | _Call:
    """Return the step for a node: the name of an input, a constant or a call."""
    match node:
        case ast.Constant(value=int() | float() as number):
            if number > 1.7e308:
                raise InputError("a number is too large for floating point")
            return np.full((1, 1), float(number))
        case ast.Name(id=name):
            if name not in sizes and name != "pi":
                raise unknown_name_error("input", name, sizes)
            return name if name in sizes else np.full((1, 1), np.pi)
        case ast.BinOp() | ast.UnaryOp() | ast.BoolOp():
            return _Call(_OPERATORS[type(node.op)], arguments)
        case ast.Compare():
            return _Call(
                partial(_chained_comparison, [_OPERATORS[type(test)] for test in node.ops]),
                arguments,
            )
        case ast.Subscript():
            return _Call(partial(_select_columns, _index_slice(node, trial[-1].shape[1])), 1)
        case ast.Call(func=ast.Name(id=name), args=[_]) if name in _REDUCTIONS:
            # An input of size 1 is still a vector, as at the start of a sweep over its size.
            if trial[-1].shape[1] == 1 and 1 not in sizes.values():
                raise InputError(
                    f"{_quote(node)} has only a single number to choose from; give {name} a "
                    "vector, or two or more arguments"
                )
            return _Call(_REDUCTIONS[name], 1)
        case ast.Call(func=ast.Name(id=name)):
            return _Call(_FUNCTIONS[name][0], arguments)
    return _Call(_stack, arguments)


def _index_slice(node: ast.Subscript, length: int) -> slice:
    """Return the columns that a subscript selects from a vector of this length."""
    try:
        if isinstance(node.slice, ast.Slice):
            parts = (node.slice.lower, node.slice.upper, node.slice.step)
            columns = slice(*(ast.literal_eval(part) if part else None for part in parts))
            # An empty slice raises IndexError here.
            _ = range(length)[columns][0]
            return columns
        start = range(length)[ast.literal_eval(node.slice)]
        return slice(start, start + 1)
    except (ValueError, TypeError, IndexError, RecursionError):
        raise InputError(
            f"the index in {_quote(node)} must be a whole number from 0 to {length - 1}"
        ) from None


def _quote(node: ast.expr) -> str:
    """Return the source of a node for a message."""
    try:
        return short_repr(ast.unparse(node))
    except (RecursionError, ValueError):
        return f"the part from character {node.col_offset + 1}"
