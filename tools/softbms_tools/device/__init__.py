"""Talking to a running board."""
