"""What a fit says about the bars to come, and how well it has said so."""
