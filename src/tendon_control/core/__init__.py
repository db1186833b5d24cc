"""What all else stands on: errors, kernels, small algebra, files, the tick, the registry."""
