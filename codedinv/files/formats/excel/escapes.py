"""Characters that XML cannot hold, as workbooks spell them: _x000D_."""

import re

_CODE = r"x(00[01][0-9A-F]|005F|FFF[EF])"
_ILLEGAL = re.compile(rf"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?={_CODE})")
_ESCAPE = re.compile(rf"_{_CODE}_")


def escaped(text: str) -> str:
    return _ILLEGAL.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
