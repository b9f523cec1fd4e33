"""Replay of a plan on days that it has not seen."""
