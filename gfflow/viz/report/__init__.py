"""Pictures of results: a run's HTML report, and a sweep's contact sheet."""
