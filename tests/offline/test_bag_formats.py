"""However a run was stored, it gives the same model."""

import shutil

import pytest
from command_line import PENDULUM, gp_clf
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer

from testbed.logs import bags

MESSAGES = bags.messages(bags.run(0, seconds=3))


def train(folder, data):
    return gp_clf("train", PENDULUM, data, "--out", folder / "model")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    return train(folder, bags.record(folder / "run", MESSAGES))


def storage_file(bag):
    return next(path for path in bag.iterdir() if path.name != "metadata.yaml")


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *[("sqlite3", compression) for compression in ("file", "message")],
        *[("mcap", compression) for compression in ("none", "file", "message", "storage")],
    ],
)
def test_storage_and_compression(tmp_path, plain, storage, compression):
    assert train(tmp_path, bags.record(tmp_path / "run", MESSAGES, storage, compression)) == plain


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_bare_file(tmp_path, plain, storage):
    bare = shutil.copy(storage_file(bags.record(tmp_path / "run", MESSAGES, storage)), tmp_path)
    assert train(tmp_path, bare) == plain


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_twelve_split_files_without_metadata(tmp_path, plain, storage):
    (tmp_path / "run").mkdir()
    for index in range(12):
        part = storage_file(
            bags.record(tmp_path / str(index), MESSAGES[50 * index :][:50], storage)
        )
        part.rename(tmp_path / f"run/run_{index}{part.suffix}")
    assert train(tmp_path, tmp_path / "run") == plain


def test_small_lz4_chunks(tmp_path, plain):
    source = storage_file(bags.record(tmp_path / "run", MESSAGES, "mcap"))
    with source.open("rb") as old, (tmp_path / "lz4.mcap").open("wb") as new:
        writer, channels = Writer(new, chunk_size=2000, compression=CompressionType.LZ4), {}
        writer.start("ros2")
        for schema, channel, message in make_reader(old).iter_messages():
            if channel.id not in channels:
                number = writer.register_schema(schema.name, schema.encoding, schema.data)
                channels[channel.id] = writer.register_channel(channel.topic, "cdr", number)
            writer.add_message(channels[channel.id], message.log_time, message.data, 0)
        writer.finish()
    assert train(tmp_path, tmp_path / "lz4.mcap") == plain


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
def test_a_power_loss_leaves_the_model_of_the_whole_messages(tmp_path, storage):
    bag = bags.record(tmp_path / "run", MESSAGES, storage)
    content = storage_file(bag).read_bytes()
    storage_file(bag).write_bytes(content[: content.index(MESSAGES[450][2]) + 5])
    whole = gp_clf("inspect", bag)["messages"]
    # SQLite loses the rest of that page too.
    assert (450 if storage == "mcap" else 380) <= whole <= 450

    cut = train(tmp_path, bag)
    assert cut["id"] == train(tmp_path, bags.record(tmp_path / "head", MESSAGES[:whole]))["id"]
    assert "cut short" in cut["warnings"][0]
    assert f"{600 - whole} of the 600 messages" in cut["warnings"][1]
