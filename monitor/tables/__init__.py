"""Reading exports into tables, and writing result tables.

`pipeline` takes a file through three steps. `formats` turns its bytes into a `Grid` of named
columns. `layouts` finds in that grid the columns that give the time (a `Clock`) and those that may
be tags (each a `Track`), and builds the `Table`. On the way, `cells` says what each cell means.
`chunks` does the same for a long file, a chunk at a time.

The thresholds by which a file's form is guessed are judgements, not measurements. The comment at
each says what it must tell apart.
"""
