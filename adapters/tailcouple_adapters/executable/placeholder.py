"""One placeholder of a deck: arithmetic on the inputs, and how to write the result."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

import tailcouple as tc
from tailcouple_adapters.executable import fields

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_MATH = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "radians")
_FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _MATH}
_FUNCTIONS.update(abs=abs, min=min, max=max)
_FILTER = re.compile(
    r"""width\(\s*(?P<width>[1-9]\d{0,2})\s*\)|(?P<int>int)"""
    r"""|format\(\s*["']%?(?P<format>[+ 0#]*\d*(?:\.\d+)?[eEfFgG])["']\s*\)"""
)


class Placeholder:
    def __init__(self, body: str, where: str) -> None:
        self.body = body.strip()
        self.where = where
        expression, *filters = (part.strip() for part in body.split("|"))
        # Names get a prefix, so that an input may be called yield or lambda.
        source = re.sub(r"(?<![\w.])(?=[^\W\d])", "_", expression).replace("^", "**")
        self.names: set[str] = set()
        try:
            self._tree = ast.parse(source, mode="eval").body
            self._check(self._tree, source)
        except (SyntaxError, ValueError):
            raise self.error(
                "it should be an input's name, or arithmetic with + - * / ** and the functions "
                + ", ".join(_FUNCTIONS)
            ) from None
        self.is_bare = isinstance(self._tree, ast.Name)
        self._style: dict[str, str] = {}
        for text in filters:
            if not (match := _FILTER.fullmatch(text)):
                raise self.error(f'{text!r} is not a filter. Valid: width(10), int, format(".4e")')
            self._style |= {key: given for key, given in match.groupdict().items() if given}

    def error(self, fault: str) -> tc.SettingsError:
        return tc.SettingsError(f"{self.where} has the placeholder {self.body!r}, but {fault}.")

    def _check(self, node: Any, source: str) -> None:
        parts: list[ast.expr] = []
        if isinstance(node, ast.Name):
            # The parser would turn a name such as µ into another character.
            node.id = str(ast.get_source_segment(source, node))[1:]
            self.names.add(node.id)
        elif isinstance(node, ast.BinOp | ast.UnaryOp) and type(node.op) in _OPERATORS:
            parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "")[1:] in _FUNCTIONS:
            parts = [*node.args, *node.keywords]  # type: ignore[list-item]
        elif not (isinstance(node, ast.Constant) and type(node.value) in (int, float)):
            raise ValueError
        for part in parts:
            self._check(part, source)

    def value(self, inputs: Mapping[str, float]) -> float:
        try:
            value = _evaluate(self._tree, inputs)
        except TypeError as error:
            raise self.error(str(error)) from None
        except (ArithmeticError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            at = ", ".join(f"{name} = {inputs.get(name)}" for name in sorted(self.names))
            raise tc.Crash(f"the placeholder {self.body!r} has no value at {at}")
        return value

    def text(self, inputs: Mapping[str, float]) -> str:
        value = self.value(inputs)
        width = int(self._style.get("width", 0))
        if "int" in self._style:
            text: str | None = str(round(value))
        elif "format" in self._style:
            text = format(value, self._style["format"])
            width = width or int(re.findall(r"\d*(?=[.a-zA-Z])", self._style["format"])[0] or 0)
        else:
            text = fields.fixed(value, width) if width else fields.free(value)
        if text is None or 0 < width < len(text):
            raise self.error(
                f"the value {value:.12g} does not fit in {width} characters. "
                "Widen the field, change the units, or truncate the input"
            )
        return text.rjust(width)

    def rounded(self, name: str, inputs: Mapping[str, float]) -> float:
        """The value of the input `name` that the written text stands for."""
        written, x = float(self.text(inputs)), inputs[name]
        if self.is_bare:
            return written
        if not self._style:
            return x
        try:  # A few of Newton's steps; one is exact for a change of units.
            for _ in range(4):
                step = 1e-6 * (abs(x) or 1)
                here, ahead = (self.value({**inputs, name: at}) for at in (x, x + step))
                x += (written - here) * step / (ahead - here)
            if math.isclose(self.value({**inputs, name: x}), written, rel_tol=1e-12):
                return x
        except (ArithmeticError, tc.Crash):
            pass
        return inputs[name]


def _evaluate(node: Any, inputs: Mapping[str, float]) -> float:
    if isinstance(node, ast.Name):
        return math.pi if node.id == "pi" and "pi" not in inputs else float(inputs[node.id])
    if isinstance(node, ast.Constant):
        return float(node.value)  # type: ignore[arg-type]
    if isinstance(node, ast.Call):
        function = _FUNCTIONS[node.func.id[1:]]  # type: ignore[attr-defined]
        return function(*(_evaluate(part, inputs) for part in node.args))
    operands = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
    return _OPERATORS[type(node.op)](*(_evaluate(part, inputs) for part in operands))
