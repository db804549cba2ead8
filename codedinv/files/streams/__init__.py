"""Bytes on their way in and out: opening, decompressing, decoding and replacing files safely."""
