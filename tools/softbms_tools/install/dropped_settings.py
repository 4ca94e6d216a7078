"""Says which of a board's settings a new settings file leaves out."""

from typing import Any

from softbms import storage

from ..errors import note


def tell_of_dropped_settings(old_file: bytes | None, new_file: bytes) -> None:
    new = _settings_in(new_file)
    dropped = [
        f"{name}={value}"
        for name, value in _settings_in(old_file or b"").items()
        if name not in new
    ]
    if dropped:
        note(
            f"the old settings also had {', '.join(dropped)}; "
            "to keep one, run this again and give it with --set"
        )


def _settings_in(content: bytes) -> dict[str, Any]:
    try:
        return dict(storage.decode("settings", content)["settings"])
    except (storage.StorageError, LookupError, TypeError, ValueError):
        return {}
