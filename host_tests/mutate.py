"""Mutation testing: `python host_tests/mutate.py [FILE ...]`. Needs `fork`.

Each mutant is one small change to one file. It must fail a test, or be listed with its reason in
equivalent_mutants.toml.
"""

import ast
import copy
import importlib.machinery
import multiprocessing
import os
import signal
import sys
import tomllib
from pathlib import Path

import pytest

HERE = Path(__file__).parent
PACKAGE = HERE.parent / "firmware" / "softbms"
CPU_S_PER_TEST = 4  # past this, a mutant is in an endless loop

# The tests for each, with the quickest and broadest first.
CORE = "core/test_kernel test_api chips/test_conformance chips/test_settings"
FAIL_SAFE = "protection/test_fail_safe test_supervisor drivers/test_drivers"
TARGETS = {
    "core/kernel.py": CORE,
    "core/table.py": CORE,
    "core/rules.py": CORE,
    "core/averaging.py": CORE,
    "core/faults.py": CORE,
    "chips/behaviour.py": CORE,
    "protector.py": CORE,
    "protection/board_rules.py": FAIL_SAFE
    + " protection/test_broken_hardware protection/test_real_loads",
    "protection/tick.py": FAIL_SAFE + " protection/test_real_loads",
    "protection/control.py": FAIL_SAFE,
    "protection/link.py": FAIL_SAFE,
    "protection/outputs.py": FAIL_SAFE,
    "protection/start_up.py": FAIL_SAFE,
    "protection/sleep.py": FAIL_SAFE,
    "protection/vigil.py": FAIL_SAFE,
    "supervisor.py": FAIL_SAFE,
    "storage.py": FAIL_SAFE,
    "drivers/gates.py": FAIL_SAFE,
    "drivers/guards.py": FAIL_SAFE,
}
ONE_PART_OF_EACH_FAMILY = "not CM1 or CM1040-DT or CM1041-DT or BNB or DAT or DAL or AS"
LIBRARIES = "hypothesis.strategies littlefs pydantic.main rich.table rp2040py.boards xdist.plugin"

SWAPS = {
    ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt, ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq, ast.In: ast.NotIn, ast.Add: ast.Sub, ast.Sub: ast.Add, ast.And: ast.Or,
    ast.Or: ast.And, ast.BitAnd: ast.BitOr, ast.BitOr: ast.BitAnd, ast.BitXor: ast.BitAnd,
    ast.LShift: ast.RShift, ast.RShift: ast.LShift, ast.Mult: ast.Add, ast.Mod: ast.Add,
}  # fmt: skip


def has_only_an_effect(node):
    if isinstance(node, ast.Expr):
        return isinstance(node.value, ast.Call)
    return isinstance(node, ast.Assign) and not isinstance(node.targets[0], ast.Name | ast.Tuple)


def changes(node):
    """What this node could be in a mutant."""

    def changed(**fields):
        mutant = copy.copy(node)
        vars(mutant).update(fields)
        return mutant

    if isinstance(node, ast.BinOp | ast.BoolOp | ast.AugAssign) and type(node.op) in SWAPS:
        yield changed(op=SWAPS[type(node.op)]())
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        yield changed(ops=[SWAPS[type(node.ops[0])](), *node.ops[1:]])
    elif isinstance(node, ast.UnaryOp):
        yield node.operand
    elif isinstance(node, ast.Constant) and isinstance(node.value, bool):
        yield changed(value=not node.value)
    elif has_only_an_effect(node):
        yield ast.Pass()
    elif isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("when", "at_once"):
        for index in range(len(node.args) * (len(node.args) > 1)):
            yield changed(args=node.args[:index] + node.args[index + 1 :])


def places(node, function=""):
    """Each node inside a function's body, with a way to replace it."""
    for field, value in ast.iter_fields(node):
        if field in ("annotation", "returns"):
            continue
        for index, child in enumerate(value if isinstance(value, list) else [value]):
            if isinstance(child, ast.AST):
                holder, key = (value, index) if isinstance(value, list) else (vars(node), field)
                if function:
                    yield function, child, holder, key
                yield from places(
                    child, child.name if isinstance(child, ast.FunctionDef) else function
                )


def mutants(name):
    tree = ast.parse((PACKAGE / name).read_text(encoding="utf-8"))
    for function, node, holder, key in list(places(tree)):
        for mutant in changes(node):
            holder[key] = mutant
            source = ast.unparse(ast.fix_missing_locations(tree))
            holder[key] = node
            yield (
                name,
                f"{function}: {ast.unparse(node)} -> {ast.unparse(mutant)}",
                node.lineno,
                source,
            )


class TimeLimit:
    def pytest_runtest_setup(self):
        signal.setitimer(signal.ITIMER_VIRTUAL, CPU_S_PER_TEST)


def survives(mutant):
    name, _, _, source = mutant
    if pid := os.fork():
        return os.waitpid(pid, 0)[1] == 0
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    os.dup2(1, 2)
    loader = importlib.machinery.SourceFileLoader
    get_code, path = loader.get_code, (PACKAGE / name).resolve()
    loader.get_code = lambda self, module: (
        compile(source, path, "exec")
        if Path(self.path).resolve() == path
        else get_code(self, module)
    )
    flags = ["-x", "-n0", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"]
    files = [str(HERE / "firmware" / f"{test_file}.py") for test_file in TARGETS[name].split()]
    os._exit(pytest.main([*flags, "-k", ONE_PART_OF_EACH_FAMILY, *files], [TimeLimit()]))


def main(names):
    for library in LIBRARIES.split():
        importlib.import_module(library)  # once, and not in every child
    equivalent = tomllib.loads((HERE / "equivalent_mutants.toml").read_text(encoding="utf-8"))
    unexplained = 0
    with multiprocessing.get_context("fork").Pool(
        int(os.environ.get("JOBS", os.cpu_count()))
    ) as pool:
        for name in names or TARGETS:
            unchanged = name, "", 0, (PACKAGE / name).read_text(encoding="utf-8")
            assert survives(unchanged), "the tests must pass without a mutant"
            every = list(mutants(name))
            todo = [mutant for mutant in every if mutant[1] not in equivalent.get(name, {})]
            for (_, change, line, _), survived in zip(todo, pool.imap(survives, todo), strict=True):
                if survived:
                    unexplained += 1
                    print(f"SURVIVED {name}:{line} {change}", flush=True)
            print(
                f"{name}: {len(every)} mutants, {len(every) - len(todo)} listed as equivalent",
                flush=True,
            )
    return bool(unexplained)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
