"""From a Program to an operation graph, to fewer operations, to C, to a loaded kernel."""
