"""One conic problem type, and an adapter for each solver."""
