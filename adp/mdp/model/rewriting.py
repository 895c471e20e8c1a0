"""Two forms of Python that Numba lacks, rewritten as forms that it has.

The source is only compiled, never run, and is used only if it gives the code that is loaded.
"""

from __future__ import annotations

import ast
import dis
import linecache
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of all the functions and comprehensions in it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def rewrite(function: FunctionType) -> CodeType:
    """The function's code, without generator expressions and starred assignments."""
    code = function.__code__
    if not any(map(_needs_rewriting, nested_code(code))):
        return code

    def namesakes(tree: Any) -> list[CodeType]:
        module = compile(tree, code.co_filename, "exec", dont_inherit=True)
        return [part for part in nested_code(module) if part.co_qualname == code.co_qualname]

    try:
        tree = ast.parse("".join(linecache.getlines(code.co_filename, function.__globals__)))
        at = namesakes(tree).index(code)
    except (SyntaxError, ValueError):
        return code
    return namesakes(ast.fix_missing_locations(_Rewriter().visit(tree)))[at]


def _needs_rewriting(code: CodeType) -> bool:
    return code.co_name == "<genexpr>" or dis.opmap["UNPACK_EX"] in code.co_code[::2]


class _Rewriter(ast.NodeTransformer):
    def visit_GeneratorExp(self, node: ast.GeneratorExp) -> ast.AST:
        """`sum(x for ...)` becomes `sum([x for ...])`."""
        self.generic_visit(node)
        return ast.copy_location(ast.ListComp(node.elt, node.generators), node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST:
        """`first, *rest = state` becomes `first, rest = state[0], state[1:]`."""
        self.generic_visit(node)
        target = node.targets[0]
        if node.targets[1:] or not (
            isinstance(target, ast.Tuple) and isinstance(node.value, ast.Name)
        ):
            return node
        names = target.elts
        for at, name in enumerate(names):
            if isinstance(name, ast.Starred):
                after = at + 1 - len(names)
                indices = [*range(at), f"{at}:{after or ''}", *range(after, 0)]
                parts = "".join(f"{node.value.id}[{index}], " for index in indices)
                names[at] = name.value
                node.value = ast.parse(parts, mode="eval").body
                ast.increment_lineno(node.value, node.lineno - 1)
                break
        return node
