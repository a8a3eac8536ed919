"""One run, from a cohort to its weights and scores."""
