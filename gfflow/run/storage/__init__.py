"""Where results are kept: array stores, value stores, the cache and its leases."""
