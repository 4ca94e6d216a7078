"""Finds where an app surely starts an event loop, as a stand-alone program often does at its end.

On MicroPython a new loop drops every other task. A call under a condition passes, since
refusing a sound app is the worse mistake.
"""

import ast
from collections.abc import Iterator

_MODULES = ("asyncio", "uasyncio")
_STARTERS = ("run", "new_event_loop")
_LOOP_METHODS = ("run_forever", "run_until_complete")
_FUNCTIONS = ast.FunctionDef | ast.AsyncFunctionDef
_MAY_NOT_RUN = (
    _FUNCTIONS | ast.Lambda | ast.If | ast.IfExp | ast.BoolOp | ast.Match | ast.ExceptHandler
)


def first_loop_start(tree: ast.Module) -> ast.Call | None:
    starters = {name for function in _STARTERS for name in _names_for(function, tree)}
    getters = set(_names_for("get_event_loop", tree))
    loops = {f"{getter}()" for getter in getters}
    calls = sorted(_certain_calls(tree), key=lambda call: call.lineno)
    for node in ast.walk(tree):
        if isinstance(node, ast.Assign) and node.value in calls and _name(node.value) in loops:
            loops.update(filter(None, map(_name, node.targets)))
    starters.update(f"{loop}.{method}" for loop in loops for method in _LOOP_METHODS)
    return next((call for call in calls if _name(call.func) in starters), None)


def _names_for(function: str, tree: ast.Module) -> Iterator[str]:
    """What the app's imports call one of asyncio's functions."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules = (each for each in node.names if each.name in _MODULES)
            yield from (f"{each.asname or each.name}.{function}" for each in modules)
        elif isinstance(node, ast.ImportFrom) and node.module in _MODULES:
            for each in node.names:
                if each.name == function or each.name == "*" and function not in _own_names(tree):
                    yield each.asname or function


def _own_names(tree: ast.Module) -> Iterator[str]:
    """Those that the app gives, anywhere."""
    for node in ast.walk(tree):
        if isinstance(node, ast.alias):
            yield node.asname or node.name
        elif isinstance(node, _FUNCTIONS):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


def _name(node: ast.expr) -> str:
    """Such as `asyncio.get_event_loop().run_forever`; empty if it is not of that kind."""
    tail = ""
    while isinstance(node, ast.Attribute | ast.Call):
        tail = ("()" if isinstance(node, ast.Call) else f".{node.attr}") + tail
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id + tail if isinstance(node, ast.Name) else ""


def _certain_calls(tree: ast.Module) -> Iterator[ast.Call]:
    """Those under no condition: at the top level, in `main`, and in the functions they call."""
    uncalled: dict[str, ast.AST] = {
        node.name: node for node in tree.body if isinstance(node, _FUNCTIONS)
    }
    waiting = [tree, uncalled.pop("main", ast.Pass())]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Call):
            yield node
            if (name := _name(node.func)) in uncalled:
                waiting.append(uncalled.pop(name))
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, _MAY_NOT_RUN):
                waiting.append(child)
            elif isinstance(child, ast.If) and isinstance(child.body[-1], ast.Return):
                break
