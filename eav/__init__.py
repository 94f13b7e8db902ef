"""An embedded database: facts with history, queried by Datalog."""
