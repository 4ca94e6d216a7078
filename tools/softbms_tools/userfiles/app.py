"""The user's program: a file with an `async def main(bms)`."""

import ast
from dataclasses import dataclass
from importlib.util import decode_source
from pathlib import Path

from ..errors import UserError
from .event_loops import first_loop_start

_MOST_BYTES = 200_000  # a board could not compile nearly so much


@dataclass
class AppFile:
    path: Path
    text: str

    def tree(self) -> ast.Module:
        return ast.parse(self.text, str(self.path))


def read_app(path: Path) -> AppFile:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise UserError(f"the app {path}: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise UserError(f"the app {path} is over the limit of {_MOST_BYTES} bytes")
    try:
        is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
        app = AppFile(
            path, decode_source(content.decode("utf-16").encode() if is_utf16 else content)
        )
        compile(app.text, str(path), "exec")
    except SyntaxError as error:
        raise UserError(f"{path}, line {error.lineno or 1}: {error.msg}") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise UserError(f"{path} is not Python in UTF-8: {error}") from None
    _check_main(app)
    _check_event_loop(app)
    return app


def _check_main(app: AppFile) -> None:
    for node in ast.walk(app.tree()):
        if isinstance(node, ast.alias) and (node.asname or node.name) in ("main", "*"):
            return
        if isinstance(node, ast.Name) and node.id == "main" and isinstance(node.ctx, ast.Store):
            return
        if isinstance(node, ast.AsyncFunctionDef) and node.name == "main":
            if node.args.args or node.args.posonlyargs or node.args.vararg:
                return
            raise UserError(f"{app.path}, line {node.lineno}: write `async def main(bms)`")
    raise UserError(f"{app.path} has no `async def main(bms)`")


def _check_event_loop(app: AppFile) -> None:
    call = first_loop_start(app.tree())
    if call:
        raise UserError(
            f"{app.path}, line {call.lineno}: take out {ast.unparse(call.func)}(), or put it under "
            '`if __name__ == "__main__"`; softbms runs the event loop, and calls `main`'
        )
