"""One module per command, each with a function `command`.

All are imported for `twin --help`, so they import the rest of the product inside that function.
"""
