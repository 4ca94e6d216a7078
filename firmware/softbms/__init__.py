"""Lithium pack protection that behaves like iCM's CM1040, CM1041, CM1241, CM1341 and CM13G1."""

from .chips import SettingError, part_numbers
from .core.kernel import NTC_OPEN
from .protector import Protector

__all__ = ("NTC_OPEN", "Protector", "SettingError", "part_numbers")
__version__ = "0.1.0"
