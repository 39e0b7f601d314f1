"""One module a case, each with `run(context) -> list[Table]`."""
