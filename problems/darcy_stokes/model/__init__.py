"""The problem before it is discretised: regions, medium, conditions and sources."""
