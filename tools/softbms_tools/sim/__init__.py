"""A pack and a board around the real firmware, on a virtual clock."""
