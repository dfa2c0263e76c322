"""Text files are decoded exactly, however short they are, and binary files are refused."""

import gzip

import pytest

from aerorisk import InputError
from aerorisk.reading.files import decode

ROWS = "".join(f"{row},{row * 1.37:.2f}\n" for row in range(1000))
TEXTS = {
    "one-number": "1.5\n",
    "one-result": "T = 1.5 °C\n",
    "one-area": "A=412.25 m²\n",
    "symbols": "# “Sète” ±5 µm\n",
    "banner": "*" * 132 + "\nT = 20 °C\n",
    "symbols-first": "id,length (µm ±2)\n" + ROWS,
    "symbols-last": "id,length\n" + ROWS + "# Sète, 20 °C\n",
}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("name", TEXTS)
def test_text_is_decoded_exactly(name, encoding):
    assert decode(TEXTS[name].encode(encoding)) == TEXTS[name]


@pytest.mark.parametrize(
    "data",
    [gzip.compress(ROWS.encode(), mtime=0), bytes(range(256)), bytes(64)],
    ids=["gzip", "every-byte", "zeros"],
)
def test_binary_data_is_refused(data):
    with pytest.raises(InputError, match="save it as UTF-8"):
        decode(data)
