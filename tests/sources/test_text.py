import io

from cmm.sources.text import narrow_blocks


def test_blocks_survive_a_view_that_outlives_its_read():
    """A sampling profiler keeps frames, and with them the buffers that they were given."""
    data, kept = b"1 2 3\n" * 50, []
    file = io.BytesIO(data)

    def read_into(out):
        kept.append(out)
        return file.readinto(out)

    assert b"".join(narrow_blocks(read_into, "x", 64)) == data
