"""Files and folders: access, locks, memory maps, and noticing changes."""
