"""The paper's claims, each evaluated on exact results. `verdicts` defines a claim."""
