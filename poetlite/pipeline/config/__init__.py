"""Config files: reading them into settings, and writing new ones.

`ini` parses the text, `sections` checks it, and `events` makes a `Config` of it. `sample_job` and
`mc3` read the configs of `poetlite sample`.

A new config is a `draft`. It is filled in from the files of `poet`, or by `starter_planet` from a
row of the planet `catalogue`, once `catalogue_planet` has checked that row.
"""
