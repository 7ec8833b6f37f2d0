"""`why`: finds one matching and says why it is accepted or not."""
