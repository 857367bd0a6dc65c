"""What `Resolvents` builds for one pair of Mats, and how it applies a function."""
