"""One module per study. Each has a ``run(settings)`` that returns a ``Report``."""
