"""The policy that solves for the marginal cost of holding, instead of approximating it."""
