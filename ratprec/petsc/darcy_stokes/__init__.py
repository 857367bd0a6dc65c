"""The Darcy–Stokes block preconditioner on distributed matrices (internal)."""
