"""Running a kernel's source in Python, with numba's arithmetic.

The two differ in their types. To numba a number in the source is a float64 or an int64, and arithmetic on narrow
integers has 64 bits. NumPy would keep the narrower type, and Python's integers never wrap. So the source is compiled
again, with each operand widened as numba would widen it.
"""

import ast
import contextlib
import functools
import inspect
import textwrap
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np

_NARROW = (int, bool, np.bool_, np.int8, np.int16, np.int32, np.uint8, np.uint16, np.uint32)
_WIDER: dict[type, Callable[[Any], Any]] = {float: np.float64, **dict.fromkeys(_NARROW, np.int64)}


def _widened(value: Any) -> Any:
    return _WIDER[type(value)](value) if type(value) in _WIDER else value


def _call(operand: ast.expr) -> ast.expr:
    return ast.Call(ast.Name("_widened", ast.Load()), [operand], [])


class _Widening(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        return ast.BinOp(_call(self.visit(node.left)), node.op, _call(self.visit(node.right)))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        return ast.UnaryOp(node.op, _call(self.visit(node.operand)))

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        return ast.Compare(
            _call(self.visit(node.left)), node.ops, [_call(self.visit(each)) for each in node.comparators]
        )

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        old = ast.parse(ast.unparse(node.target), mode="eval").body
        return ast.Assign([self.visit(node.target)], self.visit(ast.BinOp(old, node.op, node.value)))


def _rewritten(function: Any) -> Callable[..., Any]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(definition, ast.FunctionDef)
    definition.decorator_list, definition.body = [], list(map(_Widening().visit, definition.body))
    module = ast.increment_lineno(
        ast.fix_missing_locations(ast.Module([definition], [])), function.__code__.co_firstlineno - 1
    )
    code = next(
        each
        for each in compile(module, inspect.getfile(function), "exec").co_consts
        if getattr(each, "co_name", "") == definition.name
    )
    function.__globals__["_widened"] = _widened
    return FunctionType(code, function.__globals__, function.__name__, function.__defaults__)


def stage(function: Callable[..., Any]) -> Callable[..., Any]:
    rewritten = functools.cache(functools.partial(_rewritten, function))
    return functools.wraps(function)(lambda *arguments, **named: rewritten()(*arguments, **named))


def _plain(value: Any) -> Any:
    """As numba hands it back to Python."""
    return (
        value.item() if isinstance(value, np.generic) else tuple(map(_plain, value)) if type(value) is tuple else value
    )


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    run = np.errstate(all="ignore")(stage(function))
    return functools.wraps(function)(lambda *arguments: _plain(run(*arguments)))


inline = routine = stage


def compiling_once(function: Callable[..., Any], what: str) -> contextlib.AbstractContextManager[None]:
    return contextlib.nullcontext()
