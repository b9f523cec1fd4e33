"""The essplan command."""
