"""What a run can be told: options, methods and its resolved configuration. No torch."""
