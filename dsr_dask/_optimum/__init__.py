"""Which p_r to try next, and what the answers say. Knows no executor."""
