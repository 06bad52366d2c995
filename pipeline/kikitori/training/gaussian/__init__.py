"""Training and adapting Gaussian HMMs."""
