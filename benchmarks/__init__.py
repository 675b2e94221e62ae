"""`python -m benchmarks` measures nashnet against other ways to run the same job."""
