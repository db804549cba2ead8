"""RSA keys take longer to make than most tests take to run, so clusters share them."""

from functools import cache
from itertools import cycle
from unittest.mock import patch

from codedinv.clusters.local.keys import TemporaryKeys
from codedinv.protocol.keys.authority import new_rsa_key

_MAKER = "codedinv.clusters.local.keys.new_rsa_key"


@cache
def shared_rsa_key(number):
    return new_rsa_key()


def sharing_rsa_keys():
    """A cluster takes two: one for its authority, and one for its peers."""
    numbers = cycle(range(2))
    return patch(_MAKER, lambda: shared_rsa_key(next(numbers)))


def foreign_keys(directory):
    """Of a cluster that shares nothing with the others."""
    with patch(_MAKER, new_rsa_key):
        return TemporaryKeys(directory)
