"""Reads battery logs as they come from loggers, cyclers and spreadsheets."""
