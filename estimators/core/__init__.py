"""What every layer shares: errors, checks of options, progress, array types, parameters and priors."""
