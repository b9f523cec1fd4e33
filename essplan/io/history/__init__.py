"""Meter exports: long or wide, on real clocks, with gaps."""
