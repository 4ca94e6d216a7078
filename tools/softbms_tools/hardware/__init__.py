"""Boards: their files, their pins, their error budgets, and what the firmware is told."""
