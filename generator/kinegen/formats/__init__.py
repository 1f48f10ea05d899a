"""Files in and out: robot descriptions, measurement tables and logs."""
