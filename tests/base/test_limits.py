import pytest

from cmm.base.errors import UsageError
from cmm.base.limits import format_size, parse_size


@pytest.mark.parametrize(
    ("text", "count"), [("512M", 2**29), ("4g", 2**32), ("1.5 GiB", 3 * 2**29), (8192, 8192)]
)
def test_sizes_as_people_write_them(text, count):
    assert parse_size(text) == count


@pytest.mark.parametrize("text", ["", "4", "-1G", "1e9", "4Q", "G"])
def test_other_sizes_are_refused(text):
    with pytest.raises(UsageError):
        parse_size(text)


@pytest.mark.parametrize(
    ("count", "text"), [(0, "0 bytes"), (999, "999 bytes"), (1023, "0.999 KiB"), (2**31, "2 GiB")]
)
def test_sizes_are_shown_to_three_digits(count, text):
    assert format_size(count) == text
