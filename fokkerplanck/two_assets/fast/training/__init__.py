"""The program that rebuilds the shipped table. Nothing here is imported when a density is evaluated."""
