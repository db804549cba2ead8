"""The reading options that take one of a few words. The command line lists them without NumPy."""

SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
CHOICES = {  # the first of each is the default
    "labels": ("auto", "none", "rows", "columns", "both"),
    "layout": ("auto", "table", "triplets", "triangle"),
    "symmetry": ("auto", *SYMMETRIES),
    "blanks": ("error", "zero"),
}
