"""CozoScript, lowered to the rule IR."""
