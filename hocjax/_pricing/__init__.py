"""The verbs. They only assemble: contracts give claims, and the engine solves them."""
