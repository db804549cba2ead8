"""The split scheme's layout and arithmetic, which master and workers must do alike.

Elimination acts on rows and the code acts on columns, so a worker can eliminate on its coded
share of the matrix without decoding it.
"""
