"""Run one with `python host_tests/benchmark.py NAME`."""


def report(name, value, unit, most=None, least=None):
    """Print a figure beside its target, and return whether it holds."""
    holds = (most is None or value <= most) and (least is None or value >= least)
    target = " ".join(f"{s} {v:,}" for s, v in ((">=", least), ("<=", most)) if v is not None)
    verdict = f"({target}: {'ok' if holds else 'MISSED'})" if target else ""
    print(f"{name:<58}{value:>12,.1f} {unit:<12}{verdict}", flush=True)
    return holds
