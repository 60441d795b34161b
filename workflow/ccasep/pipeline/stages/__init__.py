"""The stages, each with the name of its rule and its script, and the objects that several of them set up."""
