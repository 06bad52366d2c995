"""Reading and writing grammars: JSGF, lists of commands, and Julius's formats."""
