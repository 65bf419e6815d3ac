"""The Galerkin method in one basis for the whole domain: exact in time, with wall derivatives."""
