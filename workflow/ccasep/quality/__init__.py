"""How well the model and the stated noise describe the data."""
