"""What architecture.md says of the source's shape."""

import ast
import re
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

from softbms.services.bms import why_reserved
from support import ROOT

SOURCES = {
    ".".join(path.relative_to(ROOT / top).with_suffix("").parts): path
    for top, package in (("firmware", "softbms"), ("tools", "softbms_tools"))
    for path in (ROOT / top / package).rglob("*.py")
}


def imports(name):
    """Of our own modules, also those for the type checker and those inside functions."""
    for node in ast.walk(ast.parse(SOURCES[name].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
            for alias in node.names:
                choices = f"{base}.{alias.name}", base, f"{base}.__init__"
                yield from [choice for choice in choices if choice in SOURCES][:1]


def folder(name):
    return ".".join(name.split(".")[:2])


GRAPH = {name: set(imports(name)) for name in SOURCES}


def test_no_two_folders_import_each_other():
    folders = {}
    for name, needed in GRAPH.items():
        folders.setdefault(folder(name), set()).update(set(map(folder, needed)) - {folder(name)})
    assert len(list(TopologicalSorter(folders).static_order())) > 20


def test_no_modules_import_in_a_circle():
    """A package's own modules may take its types from its `__init__`."""
    graph = {
        name: needed - {name.rpartition(".")[0] + ".__init__"} for name, needed in GRAPH.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(SOURCES)


@pytest.mark.parametrize(
    ("user", "allowed"),
    [
        ("softbms.services", r"softbms\.(services|core|protection\.link|\w+$)"),
        ("softbms.protection", r"softbms\.(protection|core|chips|drivers|\w+$)"),
        ("softbms.drivers", r"softbms\.(drivers|core|\w+$)"),
    ],
)
def test_each_level_knows_only_what_it_may(user, allowed):
    needed = {other for name in GRAPH if folder(name) == user for other in GRAPH[name]}
    assert needed and {other for other in needed if not re.match(allowed, other)} == set()


def test_constants_that_viper_needs_twice_agree():
    """They follow a comment that says so, up to the next blank line."""
    from softbms.core import faults, kernel
    from softbms.drivers import inputs, mcp3208, probing
    from softbms.protection import link

    first = {}
    for module in link, probing, mcp3208, inputs, faults, kernel:
        first |= {name.lstrip("_"): value for name, value in vars(module).items()}
    first["FETS"], repeated = link._FETS, 0
    first["CURRENT_FAULTS"] = faults.DISCHARGE_TIERS | faults.CHARGE_OVERCURRENT
    for path in SOURCES.values():
        for block in re.findall(
            r"again so that viper can fold them.\n(.*?)\n\n", path.read_text("utf-8"), re.S
        ):
            for name, value in re.findall(r"^_(\w+) = const\((.+?)\)", block, re.M):
                assert eval(value) == first[name], (path.name, name)
                repeated += 1
    assert repeated >= 40 and kernel.GUARD_ARMED + 1 == kernel.GUARD_TRIPPED


def test_an_app_cannot_write_a_file_that_would_hide_a_module_of_the_firmwares():
    paths = [path for path in (ROOT / "firmware").rglob("*.py") if path.name != "blinka.py"]
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    needed = set(re.findall(r"^ *(?:import|from) (\w+)(?:$|\S* import| as)", text, re.MULTILINE))
    assert "machine" in needed
    assert {name for name in needed if not why_reserved(name + ".py")} == {"collections", "typing"}
