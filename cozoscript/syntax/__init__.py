"""Reading CozoScript: from text straight to the rule IR, with the statements around it."""
