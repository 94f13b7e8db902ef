"""Functions, aggregates and fixed rules, in registries that both notations use."""
