"""One module a command. Each defines `command` and imports heavy libraries inside it, for a quick --help."""
