"""The warnings that the public functions give. Start at `statuses`, which covers every result."""
