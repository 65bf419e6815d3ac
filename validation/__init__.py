"""The evidence: seeded studies and benchmarks, run as a user would run them."""
