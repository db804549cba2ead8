"""Tables as people publish them, in text or in a sheet.

`reading` runs four steps, each a package: `cells`, `regions`, `labels` and `numbers`.
"""
