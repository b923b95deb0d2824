"""A reader for each file format.

Each has `NAME`; `matches_format(path, head)`, which tests the file's first bytes; and
`read(paths)`, which returns the groups in the layout of `io.layout`. `registry` lists them.
"""
