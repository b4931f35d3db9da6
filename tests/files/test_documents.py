import json

import pytest

from slotwise import wire
from slotwise.errors import InvalidInput
from slotwise.files.documents import read_message

TEXT = json.dumps({"id": "zoë", "demand_bps": 1500.5}, indent=1, ensure_ascii=False)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_unicode_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    (tmp_path / "user.json").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_message(tmp_path / "user.json", wire.User) == wire.User(id="zoë", demand_bps=1500.5)


def test_a_legacy_code_page_is_refused_with_the_line_and_the_fix(tmp_path):
    (tmp_path / "user.json").write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(InvalidInput, match=r"line 2 .* UTF-8"):
        read_message(tmp_path / "user.json", wire.User)
