import msgspec

from tickdex.archive.manifest import Manifest, Point, Segment, entry_name
from tickdex.archive.store import Folder


def test_an_entry_is_found_among_thousands_with_a_few_reads(tmp_path):
    for number in range(1, 2501):
        path = tmp_path / entry_name(number)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(msgspec.json.encode(Segment(1, number, "", Point(), Point(seq=10 * number), [])))
    manifest = Manifest(Folder(tmp_path))

    assert manifest.head().segment.number == 2500
    assert manifest.first(2500, lambda end: end.seq > 12_345) == 1235
    assert manifest.link.cache_info().misses <= 13
    assert manifest.first(2500, lambda end: end.seq > 25_000) == 2501
