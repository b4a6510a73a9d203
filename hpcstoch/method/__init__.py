"""What every method is made of: a job, a problem, a model and its checks."""
