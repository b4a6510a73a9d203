"""Users' formulas. The text is parsed into a tree of listed operations and is never run as Python."""

import ast
import functools
import math
import operator
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from hpcstoch.errors import InputError, did_you_mean

MAX_LENGTH = 10_000
MAX_DEPTH = 60
MAX_TERMS = 200_000  # after sums are written out

# ("number", value), ("variable", name, index or None), or (operation, *operands).
Node = tuple[Any, ...]

_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf}
_ALIASES = {"ln": "log", "minimum": "min", "maximum": "max", "power": "pow"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
_FROM_NUMPY = "exp log log2 log10 log1p expm1 sqrt abs sign floor ceil sin cos tan asin acos atan sinh cosh tanh"
_FROM_SCIPY = {"erf": "erf", "erfc": "erfc", "gamma": "gamma", "lgamma": "gammaln", "j0": "j0", "j1": "j1"}
_FROM_SCIPY |= {"besselj": "jv", "besselk": "kv"}
#: Each function with its number of arguments; 0 stands for two or more.
FUNCTIONS = dict.fromkeys([*_FROM_NUMPY.split(), "asinh", "acosh", "atanh", "sinc", *_FROM_SCIPY], 1)
FUNCTIONS |= {"atan2": 2, "hypot": 2, "pow": 2, "mod": 2, "besselj": 2, "besselk": 2, "where": 3, "min": 0, "max": 0}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"}


@dataclass(frozen=True)
class Formula:
    text: str
    tree: Node
    used: frozenset[str]  # the variables that occur in it
    vectors: frozenset[str]

    def __call__(self, **values: ArrayLike) -> np.ndarray:
        """Floats in the broadcast shape of ``values``. A vector variable has its components on axis 0."""
        arrays = {name: np.asarray(value, dtype=np.float64) for name, value in values.items()}
        shape = np.broadcast_shapes(*(array.shape[name in self.vectors :] for name, array in arrays.items()))
        with np.errstate(all="ignore"):
            result = self.fold(np.float64, lambda name, i: arrays[name] if i is None else arrays[name][i], _numpy)
        fresh = isinstance(result, np.ndarray) and result.shape == shape and self.tree[0] != "variable"
        return result if fresh else np.array(np.broadcast_to(result, shape))

    def fold(
        self, number: Callable[[float], Any], variable: Callable[[str, int | None], Any], apply: Callable[..., Any]
    ) -> Any:
        """Evaluate the tree with other meanings for its numbers, variables and ``apply(operation, operands)``."""

        def visit(node: Node) -> Any:
            if node[0] == "number":
                return number(node[1])
            return variable(*node[1:]) if node[0] == "variable" else apply(node[0], map(visit, node[1:]))

        return visit(self.tree)


def _numpy(name: str, operands: Iterable[Any]) -> Any:
    chained = {"add": np.add, "mul": np.multiply, "min": np.minimum, "max": np.maximum}
    if name in chained:
        return functools.reduce(chained[name], operands)
    if name in _COMPARISONS.values():
        return 1.0 * getattr(operator, name)(*operands)
    if name in _FROM_SCIPY:
        from scipy import special

        return getattr(special, _FROM_SCIPY[name])(*operands)
    return getattr(np, {"div": "divide", "neg": "negative"}.get(name, name))(*operands)


def parse_formula(text: str, variables: Iterable[str] | Mapping[str, int | None], key: str = "formula") -> Formula:
    """``variables`` are names, or a mapping from each name to its length as a vector or to None for a scalar.

    ``key`` says in messages where the text came from.
    """
    sizes = dict(variables) if isinstance(variables, Mapping) else dict.fromkeys(variables)
    if len(text) > MAX_LENGTH:
        raise InputError(f"{key} has {len(text):,} characters, and the limit is {MAX_LENGTH:,}. Use a table instead.")
    source = " ".join(text.replace("^", "**").replace("\N{MINUS SIGN}", "-").split())
    parser = _Parser(key, source, sizes)
    try:
        if "#" in source:
            raise SyntaxError("'#' has no meaning")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            expression = ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError) as error:
        place = f" at character {error.offset}" if isinstance(error, SyntaxError) and error.offset else ""
        parser.fail(f"it cannot be read{place} ({getattr(error, 'msg', error)}). Write products with *, as in 2*t.")
    except (RecursionError, MemoryError):
        parser.fail("it has too many terms in a row or levels of brackets. Use sum(... for i in range(n)).")
    tree = parser.read(expression, {}, 0)
    return Formula(text, tree, frozenset(parser.used), frozenset(name for name in sizes if sizes[name] is not None))


class _Parser:
    """``bound`` holds the values of the counters of enclosing sums; its key "" is the index that ``sum(x)`` runs over."""

    def __init__(self, key: str, source: str, sizes: dict[str, int | None]) -> None:
        self.key, self.source, self.sizes = key, source, sizes
        self.used: set[str] = set()
        self.terms = 0

    def fail(self, reason: str) -> NoReturn:
        shown = self.source if len(self.source) <= 80 else self.source[:77] + "..."
        raise InputError(f"{self.key} = {shown!r}: {reason}")

    def read(self, node: ast.expr, bound: dict[str, int], depth: int) -> Node:
        self.terms += 1
        if depth > MAX_DEPTH or self.terms > MAX_TERMS:
            self.fail(f"it is too large. The limits are {MAX_DEPTH} levels of nesting and {MAX_TERMS:,} terms.")
        read = functools.partial(self.read, bound=bound, depth=depth + 1)
        match node:
            case ast.Constant(value=int() | float() as value):
                return "number", float(value) if abs(value) < 1.79e308 else math.inf
            case ast.Name(id=name):
                return self._name(name, bound)
            case ast.Subscript(value=ast.Name(id=name), slice=index) if self.sizes.get(name) is not None:
                return self._component(name, self._whole(read(index)))
            case ast.UnaryOp(op=ast.UAdd() | ast.USub() | ast.Not() as op, operand=operand):
                if isinstance(op, ast.Not):
                    return "eq", read(operand), ("number", 0.0)
                return ("neg", read(operand)) if isinstance(op, ast.USub) else read(operand)
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                terms = []  # a long sum is a deep tree to Python, but no nesting to its author
                while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
                    terms.append(("neg", read(node.right)) if isinstance(node.op, ast.Sub) else read(node.right))
                    node = node.left
                return "add", read(node), *reversed(terms)
            case ast.BinOp(op=ast.Mult() | ast.Div() | ast.Pow() | ast.Mod() as op, left=left, right=right):
                return type(op).__name__.lower()[:3], read(left), read(right)
            case ast.Compare(left=left, ops=ops, comparators=others) if all(type(op) in _COMPARISONS for op in ops):
                sides = [read(left), *map(read, others)]
                tests = [(_COMPARISONS[type(op)], *sides[i : i + 2]) for i, op in enumerate(ops)]
                return tests[0] if len(tests) == 1 else ("min", *tests)
            case ast.BoolOp(op=op, values=values):
                truths = [("ne", read(value), ("number", 0.0)) for value in values]
                return "min" if isinstance(op, ast.And) else "max", *truths
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return "where", read(test), read(body), read(otherwise)
            case ast.Call(func=ast.Name(id="sum"), args=[argument], keywords=[]):
                body, counters = self._summation(argument, read)
                return "add", ("number", 0.0), *(self.read(body, bound | counter, depth + 1) for counter in counters)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._function(name, len(arguments)), *map(read, arguments)
        self.fail(
            f"{ast.get_source_segment(self.source, node)!r:.60} is not allowed. A formula has numbers, variables, "
            "+ - * / ^, comparisons, and functions by their plain names, such as exp(...)."
        )

    def _name(self, name: str, bound: dict[str, int]) -> Node:
        if name in bound:
            return "number", float(bound[name])
        if self.sizes.get(name) is not None:
            if "" not in bound and self.sizes[name] != 1:
                self.fail(f"{name} is a vector. Write {name}[0], {name}[1], ... or sum({name}).")
            return self._component(name, bound.get("", 0))
        if name in self.sizes:
            self.used.add(name)
            return "variable", name, None
        if name not in _CONSTANTS:
            self.fail(f"'{name}' is unknown. The variables here are {', '.join(self.sizes) or 'none'}.")
        return "number", _CONSTANTS[name]

    def _component(self, name: str, index: int) -> Node:
        size = self.sizes[name] or 0
        if not 0 <= index < size:
            self.fail(f"there is no {name}[{index}]: the components are {name}[0] to {name}[{size - 1}].")
        self.used.add(name)
        return "variable", name, index

    def _whole(self, tree: Node) -> int:
        with np.errstate(all="ignore"):
            value = Formula("", tree, frozenset(), frozenset()).fold(np.float64, lambda *_: np.nan, _numpy)
        if not float(value).is_integer() or abs(value) > 1e9:
            self.fail("an index or a limit of range has to be a fixed whole number.")
        return int(value)

    def _function(self, name: str, given: int) -> str:
        name = _ALIASES.get(name, name)
        if name not in FUNCTIONS:
            hint = " Write a product with *." if name in self.sizes else did_you_mean(name, [*FUNCTIONS, "sum"])
            self.fail(f"'{name}' is not a function that takes these arguments.{hint}")
        if given != FUNCTIONS[name] and (FUNCTIONS[name] or given < 2):
            self.fail(f"{name} takes {FUNCTIONS[name] or 'two or more'} arguments, not {given}.")
        return name

    def _summation(self, argument: ast.expr, read: Callable[..., Node]) -> tuple[ast.expr, Iterable[dict[str, int]]]:
        match argument:
            case ast.GeneratorExp(
                generators=[
                    ast.comprehension(
                        target=ast.Name(id=name), iter=ast.Call(func=ast.Name(id="range"), args=limits), ifs=[]
                    )
                ]
            ) if len(limits) in (1, 2):
                return argument.elt, ({name: i} for i in range(*(self._whole(read(limit)) for limit in limits)))
        lengths = {self.sizes.get(part.id) for part in ast.walk(argument) if isinstance(part, ast.Name)} - {None}
        if len(lengths) != 1 or isinstance(argument, ast.GeneratorExp):
            self.fail("write a sum as sum(x^2) over a vector, or as sum(... for i in range(n)).")
        return argument, ({"": i} for i in range(lengths.pop() or 0))
