"""Scalar rational approximation with real poles (internal)."""
