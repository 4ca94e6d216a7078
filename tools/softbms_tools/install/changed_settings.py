"""Says which of a board's settings a new file changes, since a flag is easily forgotten."""

from typing import Any

from softbms import storage

from ..errors import note


def tell_of_changed_settings(old_file: bytes | None, new_file: bytes) -> None:
    old, new = _settings_in(old_file or b""), _settings_in(new_file)
    changes = [
        f"{name} was {value}, and is now {new.get(name, 'the default')}"
        for name, value in sorted(old.items())
        if new.get(name) != value
    ]
    if changes:
        note("\n  ".join(["this replaces the settings that were there:", *changes]))


def _settings_in(content: bytes) -> dict[str, Any]:
    try:
        return dict(storage.decode("settings", content)["settings"])
    except (storage.StorageError, LookupError, TypeError, ValueError):
        return {}
