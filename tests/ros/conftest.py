"""Isolation and the `graph` fixture. Run these tests through scripts/with-ros."""

import pytest
from isolation import isolate
from lossy_link import park_address

# Before any import starts a thread: a process with threads cannot enter a user namespace.
isolate()
park_address(True)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The long tests start first. Those that share trained models go to one worker of pytest-xdist,
    since each would train them again."""
    from harness import needs_gazebo

    def is_long(item):
        return needs_gazebo.mark in item.own_markers or "workstation" in item.fixturenames

    items.sort(key=is_long, reverse=True)
    for item in items if config.pluginmanager.hasplugin("xdist") else []:
        for name in {"models", "trained"}.intersection(item.fixturenames):
            item.add_marker(pytest.mark.xdist_group(name))


@pytest.fixture
def graph(tmp_path, monkeypatch):
    """Starts programs and talks to them. Their output is shown when the test fails."""
    from harness import Graph

    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros_home"))
    with Graph(tmp_path) as graph:
        yield graph
