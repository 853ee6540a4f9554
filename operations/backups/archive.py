"""The backup file, written and read as a stream.

It is a line with the format's version, a salt, and then MessagePack records, each after its
length. The records are encrypted with Cobblestone (C2SP chunked encryption), which also notices
a changed, reordered or missing piece. The key comes from the passphrase by scrypt.
"""

import os
from collections.abc import Iterable, Iterator
from typing import IO, Any

import msgspec
from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.kdf.scrypt import Scrypt

from vpki.errors import SecmaceError

MAGIC = b"SECMACE backup "
_FIRST_LINE = MAGIC + b"1\n"
_SALT_BYTES = 16
_LENGTH_BYTES = 4
_PIECE_BYTES = 256 * 1024


class Manifest(msgspec.Struct, tag=True):
    """The first record."""

    taken_at: int
    migrations: list[tuple[str, str]]


class File(msgspec.Struct, tag=True):
    path: str  # inside the home
    content: bytes


class Table(msgspec.Struct, tag=True):
    """The rows that follow belong to it."""

    model: str
    columns: list[str]


class Row(msgspec.Struct, tag=True):
    values: list[Any]


Record = Manifest | File | Table | Row
_DECODER = msgspec.msgpack.Decoder(Record)


def write(file: IO[bytes], records: Iterable[Record], passphrase: str) -> None:
    salt = os.urandom(_SALT_BYTES)
    encryptor = Cobblestone256Encryptor(_key(passphrase, salt), _FIRST_LINE)
    file.write(_FIRST_LINE + salt)
    for record in records:
        encoded = msgspec.msgpack.encode(record)
        file.write(encryptor.update(len(encoded).to_bytes(_LENGTH_BYTES) + encoded))
    file.write(encryptor.finalize())


def read_salt(file: IO[bytes]) -> bytes:
    first = file.read(len(_FIRST_LINE))
    if not first.startswith(MAGIC):
        raise SecmaceError(f"{file.name} is not a SECMACE backup")
    if first != _FIRST_LINE:
        raise SecmaceError(f"{file.name} is damaged, or in the format of a newer release")
    return file.read(_SALT_BYTES)


class Reader:
    """Each iteration reads the file from its start. Only one that ends has shown it to be whole."""

    def __init__(self, file: IO[bytes], passphrase: str) -> None:
        file.seek(0)
        self.salt = read_salt(file)
        self._file, self._key = file, _key(passphrase, self.salt)

    def __iter__(self) -> Iterator[Record]:
        buffer = bytearray()
        for piece in self._decrypt():
            buffer += piece
            while len(buffer) >= (end := _LENGTH_BYTES + int.from_bytes(buffer[:_LENGTH_BYTES])):
                try:
                    yield _DECODER.decode(bytes(buffer[_LENGTH_BYTES:end]))
                except msgspec.DecodeError as error:
                    raise SecmaceError(f"{self._file.name} has a bad record: {error}") from error
                del buffer[:end]
        if buffer:
            raise SecmaceError(f"{self._file.name} ends inside a record")

    def _decrypt(self) -> Iterator[bytes]:
        self._file.seek(len(_FIRST_LINE) + _SALT_BYTES)
        decryptor = Cobblestone256Decryptor(self._key, _FIRST_LINE)
        try:
            while piece := self._file.read(_PIECE_BYTES):
                yield decryptor.update(piece)
            yield decryptor.finalize()
        except InvalidTag as error:
            cause = "it is damaged or cut short, or the passphrase is wrong"
            raise SecmaceError(f"cannot open {self._file.name}: {cause}") from error


def _key(passphrase: str, salt: bytes) -> bytes:
    return Scrypt(salt, length=32, n=2**17, r=8, p=1).derive(passphrase.encode())
