"""The one-cost model: a search for the least cost of running a feeder inside its limits."""
