"""Kernel declarations, one module a group. They import no SymPy, so cached runs start fast."""
