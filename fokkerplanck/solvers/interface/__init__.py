"""What passes between a solution and the method behind it."""
