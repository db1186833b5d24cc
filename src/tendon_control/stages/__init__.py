"""The pipeline's stages: each joins some maths to the channels of a tick."""
