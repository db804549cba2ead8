"""Tables as people publish them, in text or in a sheet.

The model, in order of precedence. A new rule must follow from it.

1. A table in the form that we write is read literally (`own`).
2. A table is one block of numbers. Text that only mentions a number is no part of it, and an
   empty column or a new header ends it (`regions`, once `cells` has cut the lines).
3. Words above and to the left of the block are labels, and numbers are data. If that gives a
   sound table, which is square or has the same labels on both sides, that reading wins.
4. A row or column of numbers is labels only where the file shows it: by an empty corner, by
   quotes, by running along both sides, by telling repeated labels apart, or by looking unlike
   the data (`labels`). A list of words may back up such a sign. Alone, it never changes a value.
5. The rest must be numbers (`numbers`). Whatever was skipped or kept but could be meant otherwise
   is named in a warning, and an error's advice is tried on the file first (`advice`).
"""
