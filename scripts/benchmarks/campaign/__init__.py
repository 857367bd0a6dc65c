"""A seeded search for results that miss their tolerance without an error."""
