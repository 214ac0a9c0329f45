"""The expression grammar. Text is parsed into steps for a stack, and is never run as code."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

from rbo_dist.errors import InputError, excerpt, unknown
from rbo_dist.problem.expressions import operations, vectors
from rbo_dist.problem.expressions.graph import Graph
from rbo_dist.problem.expressions.operations import COMPARISONS, FUNCTIONS, Operation
from rbo_dist.problem.expressions.vectors import REDUCTIONS, Function, Value
from rbo_dist.yaml_file import NUMBER

MAX_CHARACTERS = 100_000  # bounds the time that parsing takes
MAX_NESTING = 60  # keeps the parser within Python's recursion limit

NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>{NUMBER})|(?P<name>{NAME.pattern})|(?P<sign>\*\*|[<>=]=|\S))"
)
_SIGNS = {"+", "-", "*", "/", "**", "^", "(", ")", "[", "]", ":", ".", ",", *COMPARISONS}
_SUMS = {"+": operations.ADD, "-": operations.SUBTRACT}
_PRODUCTS = {"*": operations.MULTIPLY, "/": operations.DIVIDE}

# A number; a name, such as `A` or `beam.W`; or with its arity, an operation or a vector's function.
Step = float | str | tuple[Operation | Function, int]


def _no_mean(graph: Graph, value: Value) -> Value:
    raise InputError("only the cost and the constraints may take a mean. Write its value here.")


_MEAN = (_no_mean, 1)  # the step; whoever knows the random variables gives its function


@dataclass(frozen=True)
class Expression:
    steps: tuple[Step, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(step for step in self.steps if isinstance(step, str)))

    @property
    def has_mean(self) -> bool:
        return _MEAN in self.steps

    @property
    def names_outside_means(self) -> list[str]:
        if not self.has_mean:
            return self.names
        stack: list[list[str]] = []
        for step in self.steps:
            if isinstance(step, tuple):
                names = [name for own in stack[-step[1] :] for name in own if step != _MEAN]
                stack[-step[1] :] = [list(dict.fromkeys(names))]
            else:
                stack.append([step] if isinstance(step, str) else [])
        return stack[0]

    def add_to(self, graph: Graph, scope: Mapping[str, int]) -> int:
        """Of a formula of scalars."""
        (node,) = vectors.elements(self.value_in(graph, scope))
        return node

    def value_in(
        self, graph: Graph, scope: Mapping[str, Value], mean: Function | None = None
    ) -> Value:
        stack: list[Value] = []
        for step in self.steps:
            if not isinstance(step, tuple):
                stack.append(scope[step] if isinstance(step, str) else graph.number(step))
            elif mean and step == _MEAN:
                stack[-1] = mean(graph, stack[-1])
            elif isinstance(step[0], Operation):
                stack[-step[1] :] = [vectors.by_element(graph, step[0], *stack[-step[1] :])]
            else:
                stack[-step[1] :] = [step[0](graph, *stack[-step[1] :])]
        return stack[0]


def listed(items: Sequence[Expression]) -> Expression:
    """The vector of these elements."""
    vectors.require_size(len(items))
    steps = (step for item in items for step in item.steps)
    return Expression((*steps, (vectors.joined, len(items))))


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    parser = _Parser(text)
    parser.sum()
    return parser.finish()


@lru_cache(maxsize=4096)
def parse_relation(text: str) -> tuple[Expression, str]:
    """An expression that is positive when `a > b` or `b < a` holds, and the comparison's sign."""
    parser = _Parser(text)
    sign = parser.relation()
    parser.steps.append((operations.SUBTRACT, 2))
    if sign in ("<", "<="):
        parser.steps.append((operations.NEGATE, 1))
    return parser.finish(), sign


def _tokens(text: str) -> Iterator[tuple[str, str, int]]:
    for match in _TOKEN.finditer(text.rstrip()):
        kind = str(match.lastgroup)
        yield kind, match[kind], match.start(kind)
    yield "end", "", len(text)


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"longer than {MAX_CHARACTERS:,} characters. Split it with 'define'.")
        self.text = text
        self.steps: list[Step] = []
        self._depth = 0
        self._stream = _tokens(text)
        self._token = ""
        self._advance()

    def finish(self) -> Expression:
        if self._token in COMPARISONS:
            raise self._error("this comparison is one too many; use where(a < b, x, y) or cut sets")
        if self._kind != "end":
            raise self._error(f"expected an operator such as '*' before {excerpt(self._token)}")
        return Expression(tuple(self.steps))

    def relation(self) -> str:
        self.sum()
        if self._token not in COMPARISONS:
            raise self._error("expected a comparison with '<' or '>', such as 'load > strength'")
        sign = self._advance()
        self.sum()
        return sign

    def sum(self) -> None:
        self._product()
        while self._token in _SUMS:
            operation = _SUMS[self._advance()]
            self._product()
            self.steps.append((operation, 2))

    def _product(self) -> None:
        self._signed()
        while self._token in _PRODUCTS:
            operation = _PRODUCTS[self._advance()]
            self._signed()
            self.steps.append((operation, 2))

    def _signed(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._error(f"nested more than {MAX_NESTING} deep; split it with 'define'")
        if self._token in _SUMS:
            sign = self._advance()
            self._signed()
            if sign == "-":
                self.steps.append((operations.NEGATE, 1))
        else:
            self._atom()
            if self._token in ("**", "^"):
                self._advance()
                self._signed()
                self.steps.append((operations.POWER, 2))
        self._depth -= 1

    def _atom(self) -> None:
        if self._kind == "number":
            if math.isinf(float(self._token)):
                raise self._error("this number is too large; use other units")
            self.steps.append(float(self._advance()))
        elif self._kind == "name":
            name = self._advance()
            if self._token == "(":
                self._call(name)
            else:
                self._reference(name)
        elif self._token == "[":
            self._advance()
            self.steps.append((vectors.joined, self._arguments()))
            self._expect("]")
        elif self._token == "(":
            self._advance()
            self.sum()
            self._expect(")")
            self._index("(...)")
        else:
            raise self._error("expected a number, a name or '('")

    def _reference(self, name: str) -> None:
        """A name with a catalogue's column and an index, in either order."""
        place, name = len(self.steps), name + self._column()
        self.steps.append(name)
        self._index(name)
        if "." not in name:
            self.steps[place] = name + self._column()

    def _index(self, name: str) -> None:
        if self._token != "[":
            return
        self._advance()
        if self._token == ":":
            self.steps.append(0.0)
        else:
            self.sum()
        if self._token == ":":
            self._advance()
            if has_end := self._token != "]":
                self.sum()
            self.steps.append((partial(vectors.sliced, name), 2 + has_end))
        else:
            self.steps.append((partial(vectors.indexed, name), 2))
        self._expect("]")

    def _column(self) -> str:
        if self._token != ".":
            return ""
        self._advance()
        if self._kind != "name":
            raise self._error("expected the name of a catalogue's column, as in beam.W")
        return f".{self._advance()}"

    def _arguments(self) -> int:
        self.sum()
        count = 1
        while self._token == ",":
            self._advance()
            self.sum()
            count += 1
        return count

    def _call(self, name: str) -> None:
        if name not in FUNCTIONS and name not in REDUCTIONS and name != "mean":
            raise InputError(unknown("function", name, [*FUNCTIONS, *REDUCTIONS, "mean"]))
        self._advance()
        if name == "mean":
            self.sum()
            if self._token in COMPARISONS:
                raise self._error("a mean takes a number, as in mean(where(S > R, 1, 0))")
            if self._token == ",":
                raise self._error("mean(X) is the expectation of one quantity; write (a + b)/2")
            self.steps.append(_MEAN)
        elif name == "where":
            self.steps.append((COMPARISONS[self.relation()], 2))
            for _ in range(2):
                self._expect(",")
                self.sum()
            self.steps.append((FUNCTIONS[name], 3))
        elif name in ("min", "max"):
            self.sum()
            if self._token != ",":
                self.steps.append((REDUCTIONS[name][1], 1))
            while self._token == ",":
                self._advance()
                self.sum()
                self.steps.append((FUNCTIONS[name], 2))
        elif name in REDUCTIONS:
            arity, function = REDUCTIONS[name]
            if self._arguments() != arity:
                example = f"{name}({'L, ' * (arity - 1)}A)"
                raise self._error(f"write it as {example}; [a, b] makes a vector of single values")
            self.steps.append((function, arity))
        else:
            self.sum()
            self.steps.append((FUNCTIONS[name], 1))
        self._expect(")")

    def _expect(self, sign: str) -> None:
        if self._token != sign:
            raise self._error(f"expected '{sign}'")
        self._advance()

    def _advance(self) -> str:
        passed = self._token
        self._kind, self._token, self._position = next(self._stream)
        if self._kind == "sign" and self._token not in _SIGNS:
            remedy = "write 25% as 0.25, or " * (self._token == "%")
            raise self._error(
                f"{self._token!r} is not arithmetic; {remedy}use + - * / ^ ( ) < > and =="
            )
        return passed

    def _error(self, reason: str) -> InputError:
        place = "at the end" if self._kind == "end" else f"at character {self._position + 1}"
        return InputError(f"{place} of {excerpt(self.text)}: {reason}.")
