"""A whole service area: the state of its feeders, and a plan for each that needs one."""
