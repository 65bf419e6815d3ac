"""One module per benchmark. Each has a ``run(settings)`` that returns a ``Report``."""
