"""From a program to a plan: one module per pass. `pipeline` lists them in order."""
