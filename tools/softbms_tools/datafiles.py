"""Finds the project's data, in an installed wheel or in a checkout."""

from pathlib import Path

_HERE = Path(__file__).parent
_CHECKOUT = _HERE.parent.parent
_ROOT = _CHECKOUT if (_CHECKOUT / "firmware" / "boot.py").is_file() else _HERE / "data"

BOARDS = _ROOT / "boards"
FIRMWARE = _ROOT / "firmware"
EXAMPLES = _HERE / "examples"
SCENARIOS = _HERE / "scenarios"
