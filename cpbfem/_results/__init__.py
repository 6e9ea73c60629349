"""The public classes, which join records to their measures, text, files and figures."""
