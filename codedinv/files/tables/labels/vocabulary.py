"""Word lists. They back up a sign or add a warning, and alone never change a value."""

import re

NAME_OF_CODES = re.compile(
    r"(.*[\W_])?(codes?|c\u00f3digo|codice|kode?|naics|nace|isic|sic|cpa|ioic)([\W_].*)?", re.I
)
NAME_OF_LABELS = re.compile(
    r"(.*[\W_])?(sectors?|sektor|secteur|industry|industries|products?|commodity|regions?|country"
    r"|zone|node|dof|category|item|names?|label|description|id|no|nr|index|key|level_?\d)\.?",
    re.IGNORECASE,
)
NAME_OF_UNITS = re.compile(r"\W*(units?|einheit(en)?|unit\u00e9s?|unidad(es)?)\W*", re.IGNORECASE)
TOTAL = re.compile(r"^\W*(grand )?(totals?\b|sum\W*$)", re.IGNORECASE)
THOUSANDS = re.compile(r"[$\u20ac\u00a3\u00a5]?'?000s?")
UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%\u2030$\u20ac\u00a3\u00a5\u00b0\u00b5\u03bc\u00b2\u00b3\u03a9/^].*"
    r"|[numcdhkMGT]?(?:[mgstlLKNJWVAC]|Pa|Hz|Wh|eV|mol|bar|cal|toe)[23]?|h|min|sec|deg[CF]?|rad"
    r"|psi|atm|ppm|rpm|mph|ft|lbs?|ha|yr|pcs|bn|mn|USD|EUR|GBP|JPY|CHF|CNY"
    r"|(?i:.*\b(?:mio|(?:[mb]illion|thousand|tonne|ton|percent|dollar|euro|year|day|hour|second"
    r"|met(?:er|re)|kelvin|celsius|pascal|degree|person|unit|count)s?)\b.*)"
)
