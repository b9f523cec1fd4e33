"""Frozen, checked data. Nothing here imports another part of the package."""
