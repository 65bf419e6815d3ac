"""The solution of dc/dt = -K c at many times, with its wall derivatives."""
