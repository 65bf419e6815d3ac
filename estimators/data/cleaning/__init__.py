"""The rules that turn dirty bars into prices that can be trusted."""
