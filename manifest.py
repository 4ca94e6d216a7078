# Freezes softbms into a MicroPython build: include("path/to/softbms/manifest.py") in the board's own.
# ruff: noqa: F821, E501

metadata(description="A software stand-in for iCM's lithium protection chips", version="0.1.0")
package("softbms", base_path="firmware")
