"""The physics of each kind of run, as jobs for the runner."""
