"""A thin adapter for each conic and linear solver."""
