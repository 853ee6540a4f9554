import argparse

import pytest

from evaluation.planning import command


@pytest.fixture
def save(tmp_path):
    def save(content, name="trace"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def plan(capsys):
    def plan(*arguments):
        parser = argparse.ArgumentParser()
        command.add_arguments(parser)
        command.run(parser.parse_args([str(argument) for argument in arguments]))
        return capsys.readouterr().out

    return plan
