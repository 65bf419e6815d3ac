"""From a problem and a basis to a system of ordinary differential equations."""
