"""One file for each part of a board. None imports hardware: a port hands it pins and buses."""
