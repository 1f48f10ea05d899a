"""SymPy derivations. Each gives a Program."""
