"""The search over sites, options and years. Start at `descent.py`."""
