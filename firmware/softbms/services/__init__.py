"""What a board does beside protection. Services only read, and run after the FETs are driven.

Each is a generator that does one short slice of work at a time and allocates nothing.
"""
