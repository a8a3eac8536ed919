"""Before and after a study: checking the machine, preparing a cohort, freeing the disk."""
