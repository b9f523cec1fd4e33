"""The one-cost problem as data: devices, cases and decision nodes, and the ledger that prices a schedule."""
