"""How a model is fitted. Each method is a module or a package with one ``fit`` function."""
