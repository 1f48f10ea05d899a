"""What a robot is, and the plain NumPy algorithms that generated code is checked against."""
