"""From op calls to primitive steps."""
