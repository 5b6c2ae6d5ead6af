"""What users run beside an algorithm: `compare`, `certify` and `TorchProblem`."""
