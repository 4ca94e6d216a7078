"""The `softbms` command. Its modules are internal, but for `softbms_tools.testing`."""
