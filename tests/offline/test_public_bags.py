"""`inspect` on bags that other people recorded. They are not part of the repository."""

import csv

import pytest
from command_line import ROOT, gp_clf

BAGS = ROOT.parent / "shared/bags"


@pytest.mark.skipif(not BAGS.is_dir(), reason=f"{BAGS} is absent")
def test_each_bag_has_the_topics_of_its_index():
    with (BAGS / "INDEX.tsv").open() as index:
        rows = list(csv.DictReader(index, delimiter="\t"))
    assert {row["name"] for row in rows} == {bag.name for bag in BAGS.iterdir() if bag.is_dir()}
    before = sorted(BAGS.rglob("*"))
    for row in rows:
        found = gp_clf("inspect", BAGS / row["name"])
        topics = ["{name}:{type}:{count}".format(**topic) for topic in found["topics"]]
        assert (topics, found["warnings"]) == (row["topics"].split(","), []), row["name"]
    assert sorted(BAGS.rglob("*")) == before
