"""Search with stochastic resetting."""
