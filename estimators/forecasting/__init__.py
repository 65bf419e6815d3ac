"""What a state space says about the bars to come, and tests of how well it has said so."""
