"""What a job runs on: threads, a cluster, compiled kernels, its log and its files."""
