"""Protects the pack until Ctrl-C."""

import sys

search_path = sys.path[:]
try:
    import softbms_pak

    # Each import of a built-in module would first search the file system, slowly.
    sys.path[:] = [softbms_pak.MOUNT_POINT, ".frozen"]
except ImportError:
    pass  # softbms came from mip, or is frozen in

try:
    from softbms.ports import this_port
    from softbms.supervisor import supervise

    supervise(this_port())
finally:
    sys.path[:] = search_path
