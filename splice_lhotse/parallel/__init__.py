"""Parallel work: workers, clusters, a job's resources, and the corpus of shards that they work through."""
