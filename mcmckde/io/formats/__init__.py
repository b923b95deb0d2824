"""A reader for each file format.

Each has `NAME`; `claims(path, head)`, which judges by the file's beginning; and `read(paths)`,
which returns the groups in the layout of `io.layout`. `registry` lists them.
"""
