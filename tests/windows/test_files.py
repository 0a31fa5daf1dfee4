from fitsweep.archive.folders import folder_at


def test_a_file_may_end_in_any_byte(tmp_path):
    """Windows' C library cuts a last Ctrl-Z off a file that is opened for update as text."""
    folder = folder_at(tmp_path)
    for content in (b"a\x1a", b"a\r\n", bytes(range(256))):
        folder.write({"first": content, "last": content})
        folder.copy({"link": "last"})
        assert [folder.read(key) for key in ("first", "last", "link")] == [content] * 3
        folder.delete("link")
