"""Reading exports into tables, and writing result tables.

A file goes through three steps, which `pipeline` runs. `formats` turns its bytes into a `Grid` of
named columns. `layouts` finds the times and the tags in that grid, and builds the `Table`. On the
way, `cells` says what each cell means. `chunks` does the same for a long file, a chunk at a time.

The thresholds by which a file's form is guessed are judgements, not measurements. The comment at
each says what it must tell apart.
"""
