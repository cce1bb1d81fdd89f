"""The inner loops of a fit. They ask nothing of the model, so each is compiled once for all models."""
