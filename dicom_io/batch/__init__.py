"""Many files at once: finding them, the job for each, and the pool that runs the jobs."""
