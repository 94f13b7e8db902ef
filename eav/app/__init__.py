"""The front door: the database object and the `eav` command."""
