"""Readings and time in, FET and bleed states out. Imports no hardware."""
