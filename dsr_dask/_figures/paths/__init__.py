"""Pictures of a single search, which the plain reference walk simulates. Start at `trajectory`."""
