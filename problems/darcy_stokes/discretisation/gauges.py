"""Stored solutions of versions 0.2 and 0.3 look for `FluxFunctionals` here."""

from .flux_functionals import FluxFunctionals

Gauges = FluxFunctionals
