"""Training and adapting models. Only the CTC head and the dependency network need torch."""
