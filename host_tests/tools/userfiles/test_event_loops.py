"""Apps that start an event loop of their own, and those that only seem to."""

import ast

import pytest

from softbms_tools.userfiles.event_loops import first_loop_start

MAIN = "async def main(bms):\n    "


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("import asyncio as aio\naio.run(main(0))", 2),
        ("from asyncio import run as go\ngo(main(0))", 2),
        ("from uasyncio import *\nrun(main(0))", 2),
        ("import asyncio\nloop = asyncio.get_event_loop()\nloop.run_forever()", 3),
        ("from asyncio import get_event_loop\nget_event_loop().run_until_complete(x())", 2),
        ("import uasyncio\ntry: pass\nfinally: uasyncio.new_event_loop()", 3),
        ("import asyncio\n" + MAIN + "asyncio.run(other())", 3),
        (
            "import asyncio\ndef a(): b()\ndef b(): a(); asyncio.new_event_loop()\n" + MAIN + "a()",
            3,
        ),
    ],
)
def test_a_loop_that_surely_starts_is_found(text, line):
    assert first_loop_start(ast.parse(text)).lineno == line


@pytest.mark.parametrize(
    "text",
    [
        MAIN + "await Logger(bms).run_forever()",
        "async def run_forever(): pass\n" + MAIN + "await run_forever()",
        "import asyncio\n" + MAIN + "loop = Mine()\n    await loop.run_forever()",
        "import asyncio\n" + MAIN + "asyncio.get_event_loop().create_task(other())",
        "from asyncio import *\nasync def run(): pass\n" + MAIN + "await run()",
        "from asyncio import *\nfrom mine import run\n" + MAIN + "await run()",
        "import asyncio\ndef demo(): asyncio.new_event_loop()\nif __name__ == '__main__': demo()",
        "import asyncio\ndef cli():\n if __name__ != '__main__': return\n asyncio.run(x())\ncli()",
        "import asyncio\n__name__ == '__main__' and asyncio.run(main(0))",
        "import asyncio\ntry: import softbms\nexcept ImportError: asyncio.run(main(0))",
        "import asyncio\nclass Demo:\n    def main(self): asyncio.run(other())",
        "import asyncio\n" + MAIN + "text" + ".strip()" * 250,
    ],
    ids=lambda text: text[-40:],
)
def test_a_sound_app_passes(text):
    assert first_loop_start(ast.parse(text)) is None
