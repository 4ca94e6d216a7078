"""Protects the pack until Ctrl-C."""

from softbms.ports import this_port
from softbms.supervisor import supervise

supervise(this_port())
