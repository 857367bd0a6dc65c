"""The elements, matrices and loads of the Stokes region."""
