"""Dynamic identification from logs of joint positions and torques."""
