"""The rules, a file per topic. A function's docstring is its entry in docs/rules.md."""
