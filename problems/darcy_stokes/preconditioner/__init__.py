"""The five blocks and the flow network, from matrices alone (internal)."""
